"""Responses of drawn filters, curves of drawn bands, and drawn networks.

A result is right if its exported sections, run by SciPy, are as close to the truth as the noise
allows, and do not pass the truth's peak by 6 dB at any frequency.
"""

from typing import Any

import numpy as np
from scipy import signal

import jaxprony as jp
from experiments.trials.case import Case, between, complex_noise, noise, one_size

_EVERYWHERE = np.r_[0, np.geomspace(1e-5, 0.5, 4000)]
"""In cycles a sample."""


def _bands(
    rng: np.random.Generator, count: int, low: float, most_q: float, db: float
) -> np.ndarray:
    """Peaks and dips of the Audio EQ Cookbook, as sections."""
    angle, q = 2 * np.pi * between(rng, low, 0.35, count), between(rng, 0.7, most_q, count)
    a = 10 ** (rng.choice([-1, 1], count) * rng.uniform(db / 5, db, count) / 40)
    width, middle = np.sin(angle) / (2 * q), -2 * np.cos(angle)
    sos = np.c_[1 + width * a, middle, 1 - width * a, 1 + width / a, middle, 1 - width / a]
    return sos / sos[:, 3:4]


def _response(sos: np.ndarray, f: np.ndarray) -> np.ndarray:
    return signal.sosfreqz(sos, f, fs=1)[1]


def _is_tame(found: Any, sos: np.ndarray) -> bool:
    own, true = (abs(_response(x, _EVERYWHERE)).max() for x in (found.model.sos(), sos))
    return bool(own < 2 * true)


def impulse_response(rng: np.random.Generator) -> Case:
    count, length, delay = (
        int(rng.integers(1, 8)),
        one_size(rng, 200, 1000),
        int(rng.integers(0, 40)),
    )
    sos, size = _bands(rng, count, 0.02, 10, 18), between(rng, 1e-5, 3e-3)
    sos[0, :3] *= between(rng, 1e-6, 1e6)
    clean, colour = (
        signal.sosfilt(sos, signal.unit_impulse(length, delay)),
        rng.choice(["white", "red"]),
    )
    error = size * abs(clean).max() * noise(rng, (length,), colour)

    def is_right(found: Any) -> bool:
        own = signal.sosfilt(found.model.sos(), signal.unit_impulse(length, int(found.model.delay)))
        return np.linalg.norm(own - clean) < np.linalg.norm(error) and _is_tame(found, sos)

    def fit() -> Any:  # Two zeros more hold the samples ahead of the onset.
        return jp.fit(jp.ImpulseResponse(clean + error, delay="auto"), 2 * count + 2, 2 * count + 2)

    return Case(fit, is_right, drawn=f"{count=} {length=} {delay=} {colour} {size:.1e}")


def frequency_response(rng: np.random.Generator) -> Case:
    count, size, delay = int(rng.integers(1, 7)), between(rng, 1e-4, 0.03), rng.uniform(-2, 10)
    f = np.geomspace(between(rng, 4e-4, 2e-3), rng.uniform(0.4, 0.5), one_size(rng, 150, 500))
    sos, order = _bands(rng, count, 0.004, 6, 15), int(rng.integers(2 * count, 17))
    clean = _response(sos, f) * np.exp(-2j * np.pi * f * delay)
    error = size * clean * complex_noise(rng, len(f))

    def is_right(found: Any) -> bool:
        own = _response(found.model.sos(), f) * np.exp(-2j * np.pi * f * found.model.delay)
        bar = max(np.linalg.norm(error), 1e-3 * np.linalg.norm(clean))
        return np.linalg.norm(own - clean) < bar and _is_tame(found, sos)

    def fit() -> Any:
        return jp.fit(jp.FrequencyResponse(clean + error, f, fs=1, delay="auto"), order, order)

    return Case(fit, is_right, drawn=f"{count=} {order=} {delay=:.1f} points={len(f)} {size:.1e}")


def _curve(rng: np.random.Generator, count: int) -> tuple[Any, ...]:
    """A target, its true sections, and a judge who allows 0.2 dB rms beyond the noise."""
    f = np.geomspace(4e-4, rng.uniform(0.38, 0.45), one_size(rng, 150, 500))
    sos, size = _bands(rng, count, 0.001, 5, 10), between(rng, 0.02, 0.5)
    sos[0, :3] *= 10 ** rng.uniform(-3, 5)
    clean = abs(_response(sos, f))
    target = jp.MagnitudeResponse(clean * 10 ** (size * rng.normal(size=len(f)) / 20), f, fs=1)

    def is_right(found: Any) -> bool:
        error_db = 20 * np.log10(abs(_response(found.model.sos(), f)) / clean)
        return np.sqrt(np.mean(error_db**2)) < 0.2 + size and _is_tame(found, sos)

    return target, is_right, f"{count=} points={len(f)} {size:.2f} dB"


def magnitude(rng: np.random.Generator) -> Case:
    count = int(rng.integers(1, 7))
    (target, is_right, drawn), order = _curve(rng, count), int(rng.integers(2 * count, 17))
    return Case(lambda: jp.fit(target, order, order), is_right, drawn=f"{drawn} {order=}")


def equalizer(rng: np.random.Generator) -> Case:
    target, is_right, drawn = _curve(rng, int(rng.integers(1, 9)))
    return Case(lambda: jp.fit_equalizer(target, 10), is_right, drawn=drawn)


def network(rng: np.random.Generator) -> Case:
    """Lossy resonators on 1 to 4 ports. Right is passive, and nearer the truth than the noise."""
    ports, count, size = int(rng.integers(1, 5)), int(rng.integers(1, 9)), between(rng, 1e-4, 1e-2)
    top = between(rng, 1e6, 5e10)
    f = np.linspace(0.01, 1, one_size(rng, 150, 500)) * top
    x = 1j * f[:, None] / (top * rng.uniform(0.08, 0.95, count))
    lines = 1 / (1 + between(rng, 3, 40, count) * (x + 1 / x))
    couplings = rng.normal(size=(ports, count))
    admittance = np.einsum("ik,fk,jk->fij", couplings, lines, couplings) + 0.1 * np.eye(ports)
    clean = np.linalg.solve(np.eye(ports) + admittance, np.eye(ports) - admittance).transpose(
        1, 2, 0
    )
    error = size * complex_noise(rng, clean.shape)

    def is_right(found: Any) -> bool:
        around = found.model.frequency_response(top * np.geomspace(1e-4, 1e3, len(f)))
        gain = np.linalg.norm(around.transpose(2, 0, 1), 2, axis=(1, 2)).max()
        miss = np.linalg.norm(found.model.frequency_response(f) - clean)
        return gain <= 1 + 1e-9 and miss < np.linalg.norm(error)

    def fit() -> Any:
        return jp.fit_network(jp.AnalogResponse(clean + error, f), "auto")

    return Case(fit, is_right, drawn=f"{ports=} {count=} points={len(f)} {size:.1e}")
