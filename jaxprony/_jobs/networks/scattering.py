"""What a user gives as a network, as square matrices of S-parameters, and whether it has gain."""

from typing import Any, NamedTuple

import jax
import numpy as np

from jaxprony import _checks as checks
from jaxprony._batch import Operand, map_in_numpy
from jaxprony._limits import USUAL_OHMS
from jaxprony._model.ports.matrix import NO_GRADIENT, check_square, highest_gains
from jaxprony._targets import AnalogResponse
from jaxprony._targets.mixed_mode import ModeOrder

_CALIBRATION = 0.05
"""A measurement of a passive part may have that much gain, by a fault that is not noise. More fits
weak amplifiers as passive, and less refuses poor measurements. By trial."""
_MOST_NOISE = 0.3
"""The most gain that is put down to noise. A coarse grid looks like noise, so more lets amplifiers
pass, and less refuses noisy data. By trial."""
_ROUNDING = 1e-4
"""The gain that is put down to a file's digits. Less warns of lossless data, and more keeps silent
about true gain. By trial."""


def as_scattering(target: Any) -> AnalogResponse:
    """With `f`, `weights` and `z0` in the axes of `H`. Where z0 is not known, it is NaN."""
    if not isinstance(target, AnalogResponse):
        raise TypeError(
            "a network is analog: give AnalogResponse(H, f), or what jp.read makes of a "
            f"Touchstone file, not {type(target).__name__}, which is digital or has no frequencies"
        )
    H, f, weights, parameter = target.H, target.f, target.weights, target.parameter
    check_square("a network", H.shape[:-1])
    if parameter in ("h", "g"):
        raise ValueError(f"{parameter.upper()} parameters mix units: convert them to S, Y or Z")
    f, weights = _common(f), _common(weights)
    if f.shape[-3:-1] != (1, 1):
        raise ValueError("the entries of a network need the same frequencies: give one row of f")
    z0, factors = target.z0, ModeOrder.of(target.mode_order, H.shape[-2]).factors()
    if parameter in ("y", "z"):
        like = jax.ShapeDtypeStruct(H.shape[-3:], np.result_type(H.dtype, 1j))
        H, z0 = map_in_numpy(
            lambda H: _converted(H, parameter == "y", factors),
            [Operand(H, 3)],
            (like, jax.ShapeDtypeStruct(H.shape[-2:-1], np.finfo(like.dtype).dtype)),
            NO_GRADIENT,
        )
    elif z0 is None:
        z0 = factors * (np.nan if parameter else USUAL_OHMS)
    return target._replace(H=H, f=f, weights=weights, z0=z0, parameter="s")


def _common(rows: Any) -> Any:
    """With axes for the ports, of length 1 if all entries agree."""
    if rows is None:
        return None
    rows = rows.reshape((1,) * (3 - rows.ndim) + rows.shape)
    first = rows[..., :1, :1, :]
    is_common = checks.is_readable(rows) and np.array_equal(
        rows, np.broadcast_to(first, rows.shape), True
    )
    return first if is_common else rows


def _converted(
    H: np.ndarray, is_admittance: bool, factors: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Against 50 ohms, or a tenth of that and so on if the ports' impedances are far from it.

    S = 1 - 2 (Z / z0 + 1)^-1 = 2 (Y z0 + 1)^-1 - 1. Each port's z0 is that times its factor.
    """
    H = H * np.outer(factors, factors)[..., None] ** (0.5 if is_admittance else -0.5)
    sizes = abs(np.diagonal(H))
    sizes = sizes[np.isfinite(sizes) & (sizes > 0)] ** (-1.0 if is_admittance else 1.0)
    off = np.median(np.log10(sizes / USUAL_OHMS)) if len(sizes) else 0
    decades = np.round(off) if abs(off) >= 1 else 0
    ohms, unit = USUAL_OHMS * 10**decades, np.eye(len(H))
    is_known = np.isfinite(H).all(axis=(0, 1))
    own = np.moveaxis(np.where(is_known, H, 0), -1, 0) * (ohms if is_admittance else 1 / ohms)
    found = (unit - 2 * np.linalg.pinv(own + unit)) * (-1 if is_admittance else 1)
    return np.where(is_known, np.moveaxis(found, 0, -1), np.nan), ohms * factors


def counted(target: AnalogResponse) -> list[Operand]:
    """H, f and the weights of each network of `as_scattering`."""
    weights = np.ones((1, 1, 1), np.float32) if target.weights is None else target.weights
    return [Operand(target.H, 3), Operand(target.f[..., 0, 0, :]), Operand(weights, 3)]


class Activity(NamedTuple):
    """The data's highest singular value."""

    gain: Any
    f: Any
    beyond_noise: Any
    is_active: Any

    @classmethod
    def of(cls, H: np.ndarray, f: np.ndarray, weights: np.ndarray) -> "Activity":
        counts = (weights > 0) & np.isfinite(H) & np.isfinite(f)
        order = np.argsort(np.nan_to_num(f), kind="stable")
        order = order[counts.any(axis=(0, 1))[order]]
        if not len(order):
            return cls(0.0, 0.0, False, False)
        H = np.where(counts, H, 0)[..., order]
        gains = highest_gains(np.moveaxis(H, -1, 0))
        # Fourth differences of white noise have 70 times its variance, and 0.69 of that in median.
        rough = np.median(abs(np.diff(H, 4)) ** 2, axis=-1) if len(order) > 8 else np.zeros(1)
        noise = min(4 * np.sqrt(len(H) * np.mean(rough) / (70 * 0.69)), _MOST_NOISE)
        # One bad point does not make an amplifier.
        lasting = np.minimum(gains[1:], gains[:-1]).max() if len(order) > 8 else gains.max()
        beyond_noise = gains.max() > 1 + noise + _ROUNDING
        return cls(
            gains.max(), f[order[gains.argmax()]], beyond_noise, lasting > 1 + noise + _CALIBRATION
        )

    def message(self) -> str:
        fact = (
            f"it has a gain of {self.gain:.4g} ({20 * np.log10(self.gain):+.3g} dB) at "
            f"{self.f:.6g} Hz"
        )
        if self.is_active:
            return f"the data is active: {fact}, so no passive model can fit it"
        return f"the data is slightly active: {fact}, which a passive model cannot follow"


def activity(target: AnalogResponse) -> Activity:
    """That of each network of `as_scattering`, as NumPy values."""
    operands = [x._replace(value=np.asarray(x.value)) for x in counted(target)]
    like = Activity(*(jax.ShapeDtypeStruct((), kind) for kind in (float, float, bool, bool)))
    return map_in_numpy(Activity.of, operands, like, NO_GRADIENT)
