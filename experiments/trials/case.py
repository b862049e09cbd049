"""One drawn job, and what became of many."""

import collections
import warnings
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
from scipy import signal

import jaxprony as jp


class Case(NamedTuple):
    fit: Callable[[], Any]
    """As a user would call it, who knows neither the order nor the delay if we can find them."""
    is_right: Callable[[Any], bool]
    is_fair: Callable[[], bool] = lambda: True
    """Whether a fit with the true order and delay gets it right."""
    drawn: str = ""


Family = Callable[[np.random.Generator], Case]
RIGHT, DOUBTED, TOLD, SILENT = OUTCOMES = (
    "right",
    "right, with a concern",
    "wrong, with a concern",
    "wrong, with none",
)


def outcome(case: Case) -> str:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jp.ConcernWarning)
        found = case.fit()
    is_doubted = bool(np.any(found.concerns) or not np.all(found.ok))
    return [[SILENT, TOLD], [RIGHT, DOUBTED]][bool(case.is_right(found))][is_doubted]


def tally(family: Family, seeds: Iterable[int], tells: bool = False) -> collections.Counter[str]:
    """Of the fair cases. `tells` prints each that is not plainly right."""
    counts: collections.Counter[str] = collections.Counter()
    for seed in seeds:
        if (case := family(np.random.default_rng(seed))).is_fair():
            counts[found := outcome(case)] += 1
            if tells and found != RIGHT:
                print(f"  seed {seed}: {found}: {case.drawn}", flush=True)
    return counts


def between(rng: np.random.Generator, low: float, high: float, size: Any = None) -> Any:
    """Evenly in the logarithm."""
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def one_size(rng: np.random.Generator, low: int, high: int) -> int:
    """One of three sizes, since each further one would compile for longer than its cases run."""
    return int(rng.choice(np.geomspace(low, high, 3)))


def complex_noise(rng: np.random.Generator, shape: Any) -> np.ndarray:
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def noise(rng: np.random.Generator, shape: tuple[int, ...], colour: str) -> np.ndarray:
    """Of size 1: "white", "red", "filtered" by an anti-alias filter, or "windowed" in time."""
    found = rng.normal(size=(*shape[:-1], shape[-1] + 300))
    if colour == "red":
        found = signal.lfilter([1], [1, -rng.uniform(0.5, 0.9)], found)
    elif colour == "filtered":
        found = signal.lfilter(signal.firwin(201, 0.85, window=("kaiser", 8)), 1, found)
    found = found[..., 300:] / found[..., 300:].std()
    fading = np.exp(-rng.uniform(2, 8) * np.arange(shape[-1]) / shape[-1])
    return found * fading if colour == "windowed" else found
