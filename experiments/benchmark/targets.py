"""The speed of every kind of job beside its peer, and the stages in which the time goes."""

import collections
import functools
import time
from collections.abc import Callable
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
from scipy import optimize, signal

import jaxprony as jp
from experiments._harness import Table
from experiments._workload import error_db
from experiments.benchmark import scipy_loop
from experiments.benchmark.measuring import ORDER, Setup, looped, polynomial_error, row, timed
from jaxprony._batch import compiling

_F = np.linspace(0, 0.5, 257)
_UNEVEN = {
    "jittered": (np.arange(256) + np.random.default_rng(0).uniform(size=256)) / 512,
    "on the mel scale": 700 * (np.geomspace(1 + 20 / 700, 1 + 20_000 / 700, 256) - 1) / 44_100,
    "logarithmic": np.geomspace(20, 20_000, 256) / 44_100,
    "with a gap": np.r_[np.linspace(0.002, 0.2, 128), np.linspace(0.25, 0.48, 128)],
}
_WEIGHTS = np.linspace(1, 0.2, 256)
_MODES = np.array([0.01, 0.02, 0.005, 0.3, 0.7, 1.5])
_PEER_ROWS, _TURNS = 140, 5


class Job(NamedTuple):
    name: str
    rows: np.ndarray
    ours: Callable[[np.ndarray], Any]
    peer: Callable[[np.ndarray], Any]
    peer_error: Callable[[list[Any], np.ndarray], float]


def every_job(setup: Setup) -> Table:
    """Each job against its peer, with both errors on the peer's share; magnitudes in dB rms"""
    table = []
    for name, rows, ours, peer, peer_error in _jobs(setup):
        share = np.arange(0, len(rows), max(len(rows) // _PEER_ROWS, 1))
        seconds, theirs, results = [], 0.0, []
        # A shared machine's speed drifts, so the two take turns.
        for part in np.array_split(share, min(_TURNS, len(share))):
            own, found = timed(functools.partial(ours, rows), repeats=1)
            each, solved = looped(peer, rows[part])
            seconds.append(own / len(rows))
            theirs += each * len(part) / len(share)
            results += solved
        errors = found.error_db if getattr(found, "rms_db", None) is None else found.rms_db
        both = errors[share].mean(), peer_error(results, rows[share])
        table.append(row(name, float(np.mean(seconds)), both[0], theirs, both[1]))
        table[-1]["at step limit (%)"] = 100 * float(np.mean(found.status == jp.Status.STEP_LIMIT))
    return table


def stages(setup: Setup) -> Table:
    """Each job's time by stage, in percent"""
    table, call = [], compiling.call
    seconds: dict[str, float] = collections.defaultdict(float)

    def clocked(function: Any, static: tuple[Any, ...], *arrays: Any) -> Any:
        began, results = time.perf_counter(), call(function, static, *arrays)
        seconds[_STAGES.get(static[1].__name__, "the rest")] += time.perf_counter() - began
        return results

    for job in _jobs(setup):
        job.ours(job.rows)
        seconds.clear()
        with mock.patch.object(compiling, "call", clocked):
            steps = float(job.ours(job.rows).steps.mean())
        columns = dict.fromkeys([*_STAGES.values(), "the rest"])
        shares = {name: round(100 * seconds[name] / sum(seconds.values())) for name in columns}
        table.append({"job": job.name, "steps": steps, **shares})
    return table


def order_search(setup: Setup) -> Table:
    """`select_order` up to 32, and its cost in fits of the same batch at the median order"""
    h, table = setup.h[::3], []
    for name, goal_db in ("error_db=-20", -20), ("Schwarz's criterion", None):
        search = functools.partial(jp.select_order, h, max_order=32, error_db=goal_db)
        seconds, chosen = timed(search)
        order = int(np.median(chosen.order))
        cost = seconds / timed(functools.partial(jp.fit, h, order, order))[0]
        table.append({"rule": name, "order": order, "time (ms)": 1e3 * seconds / len(h)})
        table[-1] |= {"error (dB)": chosen.error_db.mean(), "in fits": cost}
    return table


_STAGES = {
    **dict.fromkeys(["_of_allpass_form"], "start, allpass form"),
    **dict.fromkeys(["_of_problem", "_by_pencil", "_by_prony"], "start, general"),
    **dict.fromkeys(["_in_silence"], "Newton, allpass form"),
    **dict.fromkeys(["_in_general", "_in_levels", "_refinement"], "Newton, general"),
}


def _jobs(setup: Setup) -> list[Job]:
    h, theirs = setup.h, setup.baselines
    truncate, by_levels = (
        getattr(theirs, name, getattr(scipy_loop, name))
        for name in ("balanced_truncation", "magnitude_fit")
    )

    def of_order_16(name: str, rows: np.ndarray, target: Callable[[np.ndarray], Any]) -> Job:
        def ours(rows: np.ndarray) -> jp.Fit:
            return jp.fit(target(rows), ORDER, ORDER)

        return Job(name, rows, ours, lambda x: theirs.fit(x, ORDER, ORDER), polynomial_error)

    def of_order(order: int, rows: np.ndarray) -> Job:
        ours = functools.partial(jp.fit, nb=order, na=order)
        return Job(f"order {order}", rows, ours, lambda x: truncate(x, order), _system_error)

    def in_frequency(rows: np.ndarray) -> jp.FrequencyResponse:
        return jp.FrequencyResponse(np.fft.rfft(rows, 512), _F, fs=1)

    def off_the_grid(rows: np.ndarray) -> jp.FrequencyResponse:
        return jp.FrequencyResponse(np.fft.rfft(rows, 512)[:, 1:], _F[1:], fs=1)

    def on_grid(name: str, f: np.ndarray) -> Job:
        transform = np.exp(-2j * np.pi * np.outer(np.arange(h.shape[1]), f))
        responses = h[::3] @ transform
        job = of_order_16(name, h[::3], lambda _: jp.FrequencyResponse(responses, f, fs=1))

        def peer_error(filters: list[Any], rows: np.ndarray) -> float:
            """At these frequencies, as ours is, though the peer fits the record."""
            fitted = [signal.freqz(b, a, f, fs=1)[1] for b, a in filters]
            return float(error_db(np.array(fitted), rows @ transform).mean())

        return job._replace(peer_error=peer_error)

    def magnitudes(rows: np.ndarray) -> jp.Fit:
        return jp.fit(jp.MagnitudeResponse(rows, _F, fs=1), ORDER, ORDER)

    levels, ringing = abs(np.fft.rfft(h[::10], 512)), _ringing(len(h[::3]))
    return [
        of_order_16(f"all {len(h):,}", h, np.asarray),
        of_order_16(f"a batch of {len(h[::10])}", h[::10], np.asarray),
        of_order_16("with weights", h[::3], lambda x: jp.ImpulseResponse(x, weights=_WEIGHTS)),
        of_order_16("257 frequencies", h, in_frequency),
        of_order_16("256 frequencies, without 0 Hz", h[::3], off_the_grid),
        *(on_grid(f"256 frequencies, {name}", f) for name, f in _UNEVEN.items()),
        of_order(32, h[::3]),
        of_order(64, h[::7]),
        Job("magnitudes", levels, magnitudes, lambda x: by_levels(x, ORDER), _level_error),
        Job("3 damped cosines", ringing, lambda y: jp.fit_exponentials(y, 6), _by_minpack, _misfit),
    ]


def _system_error(systems: list[Any], h: np.ndarray) -> float:
    fitted = [
        signal.dimpulse((a, b[:, None], c[None], d, 1), n=h.shape[1])[1][0][:, 0]
        for a, b, c, d in systems
    ]
    return float(error_db(np.array(fitted), h).mean())


def _level_error(cascades: list[np.ndarray], magnitudes: np.ndarray) -> float:
    fitted = np.array([abs(signal.sosfreqz(sos, _F, fs=1)[1]) for sos in cascades])
    return float(np.sqrt(np.mean((20 * np.log10(fitted / magnitudes)) ** 2, axis=1)).mean())


def _cosines(modes: np.ndarray) -> np.ndarray:
    waves = np.exp(np.outer(np.arange(400), 1j * modes[3:] - modes[:3]))
    return np.hstack([waves.real, waves.imag])


def _ringing(count: int) -> np.ndarray:
    random = np.random.default_rng(0)
    return random.normal(size=(count, 6)) @ _cosines(_MODES).T + 0.05 * random.normal(
        size=(count, 400)
    )


def _by_minpack(y: np.ndarray) -> np.ndarray:
    """The residual, by variable projection from the true modes, which a user would not have."""

    def residual(modes: np.ndarray) -> np.ndarray:
        return y - _cosines(modes) @ np.linalg.lstsq(_cosines(modes), y)[0]

    return optimize.least_squares(residual, _MODES, method="lm").fun


def _misfit(residuals: list[np.ndarray], y: np.ndarray) -> float:
    return float(error_db(y - np.array(residuals), y).mean())
