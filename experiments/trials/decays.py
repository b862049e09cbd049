"""Sums of plain decays at an automatic order, and photons behind an instrument response."""

from typing import Any

import numpy as np
from scipy import optimize, special

import jaxprony as jp
from experiments.trials.case import Case, between, complex_noise, one_size

_TOLERANCE, _FAIR = 0.25, 0.15
"""Of each rate. A case is fair if a fit from the truth keeps to the latter, with room for a
standard error."""


def _has_rates(found: Any, rates: np.ndarray) -> bool:
    own = -found.exponents[: found.order]
    return len(own) == len(rates) and np.allclose(own, rates, rtol=_TOLERANCE, atol=0)


def _is_fair(residual: Any, truth: np.ndarray, count: int) -> bool:
    """The residual is of size 1 in noise, and the logarithms of the rates come first."""
    found = optimize.least_squares(residual, truth)
    stds = np.diag(np.linalg.pinv(found.jac.T @ found.jac))[:count] ** 0.5
    return bool(np.all(abs(found.x - truth)[:count] + stds < _FAIR))


def plain_decays(rng: np.random.Generator) -> Case:
    count, length, size = int(rng.integers(1, 4)), one_size(rng, 60, 960), between(rng, 1e-4, 0.02)
    rates = between(rng, 2, 8) / length * np.cumprod(np.r_[1, between(rng, 2.5, 6, count - 1)])
    sizes = between(rng, 0.2, 1, count) * rng.choice([-1, 1], count, p=[0.2, 0.8])
    is_complex, n, fs = rng.random() < 0.3, np.arange(length), between(rng, 1e-3, 1e9)
    error = complex_noise(rng, length) * np.sqrt(2) if is_complex else rng.normal(size=length)

    def curve(x: np.ndarray) -> np.ndarray:
        return x[count:-1] @ np.exp(-np.exp(x[:count, None]) * n) + x[-1]

    truth = np.r_[np.log(rates), sizes, rng.uniform(-2, 2)]
    y = curve(truth) + size * error
    given = y * between(rng, 1e-6, 1e6) * (np.exp(6j * rng.random()) if is_complex else 1)
    return Case(
        lambda: jp.fit_exponentials(given, "auto", fs=fs, offset=True, real_decays=True),
        lambda found: _has_rates(found, rates * fs),
        lambda: _is_fair(lambda x: (curve(x) - y.real) / size, truth, count),
        f"{length=} rates={rates.round(3)} sizes={sizes.round(2)} {is_complex=} {size:.1e}",
    )


def photons(rng: np.random.Generator) -> Case:
    count, length = int(rng.integers(1, 3)), one_size(rng, 64, 256)
    rates = between(rng, 3, 15) / length * np.array([1, between(rng, 3, 8)])[:count]
    total, n = between(rng, 100, 1e4) * 30 ** (count - 1), np.arange(length)
    width = length * between(rng, 0.003, 0.03)
    response = np.exp(-0.5 * ((n - rng.uniform(3, 6) * width) / width) ** 2)

    def mean(x: np.ndarray) -> np.ndarray:
        decays = np.exp(x[count:-1, None] - np.exp(x[:count, None]) * n).sum(axis=0)
        return np.convolve(decays, response / response.sum())[:length] + np.exp(x[-1])

    sizes = total * rng.dirichlet(4 * np.ones(count)) * rates
    truth = np.log(np.r_[rates, sizes, total * between(rng, 1e-3, 0.2) / length])
    y = rng.poisson(mean(truth)).astype(float)

    def deviations(x: np.ndarray) -> np.ndarray:
        return np.sign(y - mean(x)) * np.sqrt(2 * abs(special.kl_div(y, mean(x))))

    options: Any = {"offset": True, "noise": "poisson", "instrument_response": response}
    return Case(
        lambda: jp.fit_exponentials(y, count, **options),
        lambda found: _has_rates(found, rates),
        lambda: _is_fair(deviations, truth, count),
        f"{length=} rates={rates.round(3)} {total=:.0f} {width=:.1f}",
    )
