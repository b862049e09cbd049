"""Filters judged as they are used: run by SciPy from their sections, long past the record's end."""

import functools
from typing import Any

import numpy as np
from scipy import linalg, signal

import jaxprony as jp
from experiments._harness import Table
from experiments._workload import in_use
from experiments.benchmark import scipy_loop
from experiments.benchmark.measuring import ORDER, Setup, looped, timed

_ORDERS = (8, 16, 32, 64)


def filters_in_use(setup: Setup) -> Table:
    """KEMAR responses taken as 0 after their end: mean error, and highest peak above the data's"""
    truncate = getattr(setup.baselines, "balanced_truncation", scipy_loop.balanced_truncation)
    few, table = setup.h[:: 1 if setup.quick else 30], []
    for order in (ORDER,) if setup.quick else _ORDERS:
        for name, tail in ("fit", "auto"), ("fit, samples only", "unknown"):
            table.append(_fitted(name, few, order, tail))
        seconds, systems = looped(functools.partial(truncate, order=order), few)
        table.append(_judged("balanced truncation", few, order, seconds, map(_sections, systems)))
    return [*table, _fitted(f"fit, all {len(setup.h):,}", setup.h, ORDER, "auto")]


def _fitted(name: str, h: np.ndarray, order: int, tail: str) -> dict:
    target = jp.ImpulseResponse(h, tail=tail)
    seconds, found = timed(lambda: jp.fit(target, order, order, guard=tail == "auto"), repeats=1)
    return _judged(name, h, order, seconds / len(h), found.model.sos())


def _judged(name: str, h: np.ndarray, order: int, seconds: float, cascades: Any) -> dict:
    at_samples, error, peak = np.transpose(
        [in_use(*pair) for pair in zip(cascades, h, strict=True)]
    )
    return {
        "method": name,
        "order": order,
        "time (ms)": 1e3 * seconds,
        "at the samples (dB)": float(at_samples.mean()),
        "in use (dB)": float(error.mean()),
        "peak (dB)": float(peak.max()),
    }


def _sections(system: tuple[np.ndarray, ...]) -> np.ndarray:
    """Of a state space, by its poles and the finite zeros of its pencil."""
    state, source, output, direct = system
    pencil = np.block([[state, source[:, None]], [output[None], np.array([[direct]])]])
    zeros = linalg.eigvals(pencil, np.diag(np.r_[np.ones(len(state)), 0]))
    zeros, poles = zeros[np.argsort(abs(zeros))[:-1]], linalg.eigvals(state)
    z = np.exp(1j)
    response = direct + output @ linalg.solve(z * np.eye(len(state)) - state, source)
    return signal.zpk2sos(zeros, poles, (response * np.prod((z - poles) / (z - zeros))).real)
