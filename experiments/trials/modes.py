"""Structures that ring or are hit, and sums of plain decays."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import optimize

import jaxprony as jp
from experiments.trials.case import Case, between, complex_noise, noise, one_size

_TOLERANCE = 0.2
"""Of a mode's half width, or of the resolution if that is more: 20% of its damping."""


def _structure(rng: np.random.Generator, resolution: float) -> np.ndarray:
    """Exponents in radians a sample, below 80% of the top. Neighbours may overlap at half power."""
    count, damping = rng.integers(1, 9), between(rng, 0.002, 0.12)
    angles = np.sort(rng.uniform(0.1, 2.5, count))
    rates = np.maximum(angles * damping * between(rng, 0.6, 1.6, count), resolution / 4)
    gaps = np.diff(angles, prepend=-np.inf) / (rates + np.roll(rates, 1) + resolution)
    return (-rates + 1j * angles)[gaps > 1]


def _shapes(rng: np.random.Generator, count: int) -> np.ndarray:
    """Each channel's amplitudes. The modes span 25 dB."""
    channels = rng.choice([1, 2, 4, 56], p=[0.7, 0.1, 0.1, 0.1])
    shapes = rng.normal(size=(channels, count))
    return shapes / np.sqrt(np.mean(shapes**2, axis=0)) * between(rng, 0.056, 1, count)


def _band(rng: np.random.Generator, exponents: np.ndarray) -> tuple[float, float] | None:
    """For a third of the cases, in cycles a sample, with no mode at an edge."""
    low, high = exponents.imag + np.array([[3], [-3]]) * (exponents.real - 0.02)
    first, last = np.sort(rng.integers(0, len(exponents), 2))
    edges = np.array([max(low[first], 0.01), min(high[last], 3.1)])
    is_cut = np.any(abs(exponents.imag[:, None] - edges) < -exponents.real[:, None] + 0.01)
    return None if rng.random() > 1 / 3 or is_cut else tuple(edges / (2 * np.pi))


def _are_close(found: np.ndarray, truth: np.ndarray, resolution: float) -> bool:
    found, truth = (x[np.lexsort((x.real, x.imag))] for x in (found, truth))
    widths = np.maximum(-truth.real, resolution / 2)
    return len(found) == len(truth) and bool(np.all(abs(found - truth) < _TOLERANCE * widths))


def _case(
    fit: Callable[[Any], Any],
    data: np.ndarray,
    basis: Callable[[np.ndarray], np.ndarray],
    exponents: np.ndarray,
    band: tuple[float, float] | None,
    resolution: float,
    drawn: str,
) -> Case:
    """`basis` gives rows for some exponents, whose real combinations are to match `data`."""
    low, high = 2 * np.pi * np.array(band or (0, 0.5))
    wanted = exponents[(exponents.imag >= low) & (exponents.imag <= high)]

    def is_right(found: Any) -> bool:
        own = found.exponents[0, : found.order[0]]
        return _are_close(own[own.imag >= 0], wanted, resolution)

    def is_fair() -> bool:
        """By variable projection from the truth, with half the tolerance."""
        columns = np.ascontiguousarray(data).view(float).T

        def residual(x: np.ndarray) -> np.ndarray:
            span = np.linalg.qr(np.ascontiguousarray(basis(x.view(complex))).view(float).T)[0]
            return (columns - span @ (span.T @ columns)).ravel()

        scale = np.repeat(-exponents.real, 2)
        found = optimize.least_squares(residual, exponents.view(float), x_scale=scale, max_nfev=4)
        return _are_close(2 * found.x.view(complex) - exponents, exponents, resolution)

    drawn += f" channels={len(data)} band={band and np.round(band, 3)} {exponents.round(3)}"
    return Case(lambda: fit(band), is_right, is_fair, drawn)


def ringdown(rng: np.random.Generator) -> Case:
    t = np.arange(int(between(rng, 256, 4000)))
    exponents = _structure(rng, resolution := 2 * np.pi / len(t))
    shapes = _shapes(rng, len(exponents)) * np.exp(1j * rng.uniform(0, 7, len(exponents)))
    colour, size = (
        rng.choice(["white", "white", "red", "filtered", "windowed"]),
        between(rng, 1e-4, 0.05),
    )
    y = (shapes @ np.exp(exponents[:, None] * t)).real + size * noise(
        rng, (len(shapes), len(t)), colour
    )
    y *= between(rng, 1e-6, 1e6)

    def basis(exponents: np.ndarray) -> np.ndarray:
        rows = np.exp(exponents[:, None] * t)
        return np.r_[rows.real, rows.imag]

    def fit(band: Any) -> Any:
        return jp.fit_exponentials(y, "auto", shared_poles=True, band=band)

    drawn = f"length={len(t)} {colour} {size:.1e}"
    return _case(fit, y, basis, exponents, _band(rng, exponents), resolution, drawn)


def hammer_test(rng: np.random.Generator) -> Case:
    f = np.linspace(0.002, 0.5, int(between(rng, 200, 3200)))
    exponents = _structure(rng, resolution := 2 * np.pi * (f[1] - f[0]))

    def basis(exponents: np.ndarray) -> np.ndarray:
        own, mirrored = (1 / (2j * np.pi * f - x[:, None]) for x in (exponents, exponents.conj()))
        return np.r_[own + mirrored, 1j * (own - mirrored)]

    H = _shapes(rng, len(exponents)) * exponents.real @ basis(exponents)[len(exponents) :]
    colour, size = rng.choice(["white", "relative", "windowed"]), between(rng, 1e-4, 0.02)
    error = complex_noise(rng, H.shape) * (abs(H) if colour == "relative" else 1)
    if colour == "windowed":
        error = np.fft.fft(error * np.exp(-rng.uniform(3, 10) * np.arange(len(f)) / len(f)))
        error /= error.std()
    H = (H + size * error) * between(rng, 1e-6, 1e6)

    def fit(band: Any) -> Any:
        return jp.fit_exponentials(jp.AnalogResponse(H, f), "auto", shared_poles=True, band=band)

    drawn = f"points={len(f)} {colour} {size:.1e}"
    return _case(fit, H, basis, exponents, _band(rng, exponents), resolution, drawn)


def relaxation(rng: np.random.Generator) -> Case:
    """Right is the curve, to within the noise, and each rate to 25%."""
    count, size, unit = rng.integers(1, 5), between(rng, 1e-4, 3e-3), between(rng, 1e-6, 1e6)
    times = unit * np.cumprod(between(rng, 5, 100, count))
    t = np.geomspace(times[0] / 10, times[-1] * 10, one_size(rng, 40, 400))
    strengths = np.r_[between(rng, 0.1, 1, count), rng.uniform(0, 1)]

    def curve(x: np.ndarray) -> np.ndarray:
        return np.exp(-t[:, None] / np.exp(x[:count])) @ x[count:-1] + x[-1]

    truth = np.r_[np.log(times), strengths]
    y, scale = curve(truth) + size * rng.normal(size=len(t)), between(rng, 1e-3, 1e9)

    def is_right(found: Any) -> bool:
        own = np.array([row.relaxation_time for row in found.table()])
        is_near = np.std(found.evaluate(t) / scale - curve(truth)) < size
        return len(own) == count and is_near and np.allclose(own, times, rtol=0.25, atol=0)

    def is_fair() -> bool:
        found = optimize.least_squares(lambda x: curve(x) - y, truth).x
        return np.allclose(np.exp(found[:count]), times, rtol=0.2, atol=0)

    drawn = f"{count=} samples={len(t)} {size:.1e}"
    return Case(lambda: jp.fit_relaxation(scale * y, int(count), t=t), is_right, is_fair, drawn)
