"""Beads, coils and capacitors, measured from somewhere above 0 Hz."""

from typing import Any

import numpy as np

import jaxprony as jp
from experiments.trials.case import Case, between, complex_noise


def part(rng: np.random.Generator) -> Case:
    """In series or in shunt, often with poles to spare. Right is within 0.02 of S at 0 Hz.

    As in vendors' tables, resistance and reactance drift apart, which no causal model follows.
    """
    is_blocking, is_shunt, is_even = (rng.random(3) < (0.4, 0.25, 0.3)).tolist()
    points, low = int(between(rng, 150, 450)), between(rng, 1e4, 1e7)
    f = low * (
        np.arange(1, points + 1) if is_even else np.geomspace(1, between(rng, 1e3, 1e5), points)
    )
    corner = between(rng, 0.05, 30) if is_blocking else between(rng, 3, 300)
    s, ohms, load = 1j * f / (low * corner), between(rng, 0.02, 2), 25 if is_shunt else 100
    resonance = corner * low / (f[-1] * between(rng, 0.03, 1))
    if is_blocking:
        z = load / s + load * s * resonance**2 * between(rng, 0.01, 1)
    else:
        z = 1 / (1 / (load * s) + 1 / between(rng, 100, 3000) + s * resonance**2 / load)
    drift, size = between(rng, 1e-4, 5e-3), between(rng, 1e-5, 1e-3)
    waves = np.cos(np.outer(np.linspace(0, np.pi, points), np.arange(1, 9)) + rng.uniform(0, 7, 8))
    real, imaginary = np.exp(waves @ rng.normal(0, drift, (8, 2))).T
    z = ohms + z.real * real + 1j * z.imag * imaginary
    measured = _two_port(z, is_shunt) + size * complex_noise(rng, (2, 2, points))
    truth = _two_port(np.array([1e12 if is_blocking else ohms]), is_shunt)
    order = ["auto", 6, 10, 16][rng.integers(4)]

    def is_right(found: Any) -> bool:
        return bool(abs(found.model.frequency_response(0 * f) - truth).max() < 0.02)

    def fit() -> Any:
        return jp.fit_network(jp.AnalogResponse(measured, f), order)

    kind = f"{is_blocking=:d} {is_shunt=:d} {is_even=:d}"
    return Case(fit, is_right, drawn=f"{kind} {corner=:.2g} {order=} {drift=:.0e} {size=:.0e}")


def _two_port(z: np.ndarray, is_shunt: bool) -> np.ndarray:
    through = z / (z + 25) if is_shunt else 100 / (z + 100)
    back = through - 1 if is_shunt else 1 - through
    return np.array([[back, through], [through, back]])
