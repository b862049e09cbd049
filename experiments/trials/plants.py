"""Step tests and restless inputs on lags with a dead time, with one input or several."""

from typing import Any

import numpy as np
from scipy import optimize, signal

import jaxprony as jp
from experiments.trials.case import Case, between, noise, one_size

_GAIN_TOLERANCE, _LAG_TOLERANCE = 0.05, 0.1
"""The lag is the dead time plus the time constants, by which a controller is tuned."""


def plant(rng: np.random.Generator) -> Case:
    length, order = int(between(rng, 200, 1000)), int(rng.integers(1, 3))
    lags = length / between(rng, 5, 40) * np.array([1, between(rng, 0.1, 0.6)])[:order]
    delay = int(rng.choice([0, rng.uniform(0, 0.8) * lags[0]], p=[0.2, 0.8]))
    steps, before = int(rng.choice([1, 1, 1, 2, 3, 6, 40])), int(between(rng, 1, length / 5))
    moves = np.r_[before, np.sort(rng.integers(before, length, steps - 1))].astype(int)
    levels = np.r_[0, 1, rng.uniform(-1, 1, steps - 1)]
    u = levels[np.searchsorted(moves, np.arange(length), "right")]
    is_settled = rng.random() < 0.8
    drift = 0 if is_settled else rng.uniform(-0.7, 0.7)
    colour, size = rng.choice(["white", "red"]), between(rng, 1e-3, 3e-2)

    def output(lags: np.ndarray, drift: float) -> np.ndarray:
        poles = np.exp(-1 / lags)
        b = np.r_[np.zeros(delay + 1), np.prod(1 - poles)]
        return signal.lfilter(b, np.poly(poles), u) + drift * poles[0] ** np.arange(length)

    y = output(lags, drift) + size * noise(rng, (length,), colour)
    gain, unit = rng.choice([-1, 1]) * between(rng, 1e-3, 1e3), between(rng, 0.1, 100)
    given, measured = unit * (u + rng.uniform(0, 2)), gain * unit * (y + rng.uniform(-5, 5))

    def is_close(relative_gain: float, lag: float) -> bool:
        is_timed = abs(lag / (delay + lags.sum()) - 1) < _LAG_TOLERANCE
        return abs(relative_gain - 1) < _GAIN_TOLERANCE and is_timed

    def is_right(found: Any) -> bool:
        """The lag is taken as the centre of the impulse response, since zeros may hold some."""
        model, low = found.model, 1e-7
        slow, still = model.frequency_response(np.array([low, 0]))
        return is_close(still.real / gain, -np.angle(slow / still) / (2 * np.pi * low) - order / 2)

    def is_fair() -> bool:
        def residual(x: np.ndarray) -> np.ndarray:
            return x[0] * output(np.exp(x[3:]), x[2] * (not is_settled)) + x[1] - y

        x = optimize.least_squares(residual, np.r_[1, 0, drift, np.log(lags)]).x
        return is_close(x[0], delay + np.exp(x[3:]).sum())

    def fit() -> Any:
        return jp.fit(jp.InputOutput(given, measured, offset=True, delay="auto"), order, order)

    drawn = f"{length=} lags={lags.round(1)} {delay=} {steps=} {before=}"
    drawn += f" {drift=:.2f} {colour} {size:.3f}"
    return Case(fit, is_right, is_fair, drawn)


def several_inputs(rng: np.random.Generator) -> Case:
    """Right is each gain, to 5% of the largest. The inputs are correlated, and move in steps."""
    length, count, order = (
        one_size(rng, 400, 1600),
        int(rng.integers(2, 4)),
        int(rng.integers(1, 3)),
    )
    lags = length / between(rng, 10, 60) * np.array([1, between(rng, 0.1, 0.5)])[:order]
    delays = (rng.uniform(0, lags[0], count) * (rng.random() < 0.6)).astype(int)
    weights = rng.choice([-1, 1], (count, 1)) * between(rng, 0.2, 1, (count, 1))
    weights = weights * rng.dirichlet(np.ones(order), count)
    moves = np.cumsum(rng.random((count, 2 * length)) < between(rng, 6, 60) / length, axis=1)
    u = np.take_along_axis(rng.uniform(-1, 1, moves.shape), moves, axis=1)
    u[1:] += rng.uniform(0, 1) * u[0]
    colour, size = rng.choice(["white", "red"]), between(rng, 1e-3, 3e-2)

    def rows(lags: np.ndarray) -> np.ndarray:
        """Those of the second half, so that the plant is in motion when the record begins."""
        paths = [(np.r_[np.zeros(d + 1), 1], x) for d, x in zip(delays, u, strict=True)]
        poles = np.exp(-1 / lags)
        return np.array(
            [signal.lfilter((1 - p) * b, [1, -p], x)[length:] for b, x in paths for p in poles]
        )

    y = weights.ravel() @ rows(lags) + size * noise(rng, (length,), colour)
    gains, units = weights.sum(axis=1), between(rng, 0.01, 100, count)

    def is_close(found: np.ndarray) -> bool:
        return bool(np.all(abs(found - gains) < _GAIN_TOLERANCE * abs(gains).max()))

    def is_fair() -> bool:
        def solved(logs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            free = np.exp(-np.arange(length) / np.exp(logs[:, None]))
            basis = np.vstack([rows(np.exp(logs)), free, np.ones(length)])
            found = np.linalg.lstsq(basis.T, y)[0]
            return found @ basis - y, found[: weights.size].reshape(weights.shape).sum(axis=1)

        return is_close(solved(optimize.least_squares(lambda x: solved(x)[0], np.log(lags)).x)[1])

    def fit() -> Any:
        given = units[:, None] * (u[:, length:] + 3)
        target = jp.InputOutput(given, y + 20, offset=True, delay="auto", several_inputs=True)
        return jp.fit(target, order, order)

    drawn = (
        f"{length=} lags={lags.round(1)} {delays=} moves={moves[0, -1] // 2} {colour} {size:.3f}"
    )
    return Case(
        fit, lambda x: is_close(x.model.frequency_response(0.0).real * units), is_fair, drawn
    )
