"""The public function: check the call, and fit every member."""

from typing import Any

import numpy as np

from jaxprony import _checks as checks
from jaxprony._batch import Operand, map_chunks
from jaxprony._exponentials.estimates import Inputs, fit_chunk
from jaxprony._exponentials.fitted_modes import FittedModes


def fit_exponentials(
    y: Any,
    order: int,
    *,
    fs: Any = 1.0,
    offset: bool = False,
    weights: Any = None,
    shared_poles: bool = False,
    start: str = "auto",
    steps: int = 200,
) -> FittedModes:
    """Fit y(t) = offset + sum K_k exp(alpha_k t), with t = n / fs, by least squares.

    No starting values are needed, and modes may grow. Newton steps on the poles, with the
    amplitudes eliminated (Golub and Pereyra, 1973), refine a start that one linear solve gives.
    Derivatives with respect to `y`, `weights` and `fs` are those of the minimum.

    Args:
        y: real or complex samples on the last axis. Leading axes are batch axes.
        order: the number of exponentials. A real cosine takes two.
        fs: the sample rate in Hz.
        offset: whether to fit a constant as well.
        weights: what multiplies each squared error. A sample of weight 0 is ignored.
        shared_poles: whether members along the last batch axis share their exponents.
        start: "prony", "pencil" (Hua and Sarkar's matrix pencil, far better in noise), or "auto",
            which takes a few steps from each and goes on with the best.
        steps: the most refinement steps; 0 gives the start itself.

    Returns:
        `.exponents`, `.amplitudes` and `.offset`; `.exponent_std`, `.amplitude_std` and
        `.offset_std`; `.error_db`, `.status`, `.ok` and `.steps`; `.table()` and `.evaluate(t)`.

    >>> t = np.arange(200) / 1000
    >>> (row,) = fit_exponentials(np.exp(-3 * t) * np.cos(20 * np.pi * t), 2, fs=1000).table()
    >>> round(row.frequency, 6), round(row.decay_rate, 6), round(row.amplitude, 6)
    (10.0, 3.0, 1.0)
    """
    y, fs = checks.as_samples("y", y), checks.as_rate(fs)
    order, steps = checks.as_count("order", order, 1), checks.as_count("steps", steps)
    start = checks.as_choice("start", start, ["auto", "prony", "pencil"])
    for name, flag in {"offset": offset, "shared_poles": shared_poles}.items():
        if not isinstance(flag, bool | np.bool_):
            raise TypeError(f"{name} must be True or False, not {flag!r}")
    weights = checks.as_weights(weights, "y", y)
    shape = np.broadcast_shapes(y.shape, np.shape(weights))[:-1]
    checks.check_broadcast("fs", np.shape(fs), "the batch axes of y", shape)
    shape = np.broadcast_shapes(shape, np.shape(fs))
    if shared_poles and not shape:
        raise ValueError("shared_poles needs a batch axis, but y has only its samples")
    channels, length = shape[-1] if shared_poles else 1, y.shape[-1]
    unknowns = order + channels * (order + offset)
    if unknowns > channels * length:
        raise ValueError(
            f"order={order} makes {unknowns} unknowns, but y has only {channels * length} "
            "samples: lower order, or give more samples"
        )
    if shared_poles and np.ndim(fs) and np.shape(fs)[-1] > 1:
        raise ValueError("channels that share poles need one fs: give its last axis length 1")

    def operand(value: Any, ndim: int) -> Operand:
        return Operand(value, min(np.ndim(value), ndim + shared_poles))

    size = 16 * (order + 1) * channels * length
    fields = map_chunks(
        fit_chunk,
        Inputs(operand(y, 1), operand(weights, 1), operand(fs, 0)),
        size,
        cpu_chunk=64,
        shares_poles=bool(shared_poles),
        size=size,
        order=order,
        has_offset=bool(offset),
        start=start,
        steps=steps,
    )
    return FittedModes._of(fields)
