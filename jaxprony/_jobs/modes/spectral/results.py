"""One member's modes as a `FittedModes` with an axis of channels, and many of those as one."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from jaxprony._concerns import Concern
from jaxprony._jobs.modes.fitted_modes import OF_EACH_MODE, FittedModes
from jaxprony._jobs.modes.spectral import leftover
from jaxprony._jobs.modes.spectral.clusters import is_broad
from jaxprony._jobs.modes.spectral.group_refinement import SearchState
from jaxprony._jobs.modes.spectral.spectrum import Spectrum, taken

_LEAST_RATIO = np.finfo(float).eps ** 2 / 100
"""Below rounding. It keeps the error of an exact fit finite in dB."""


def of_search(state: SearchState, is_shown: np.ndarray, rate: float) -> FittedModes:
    """`rate` is the rad/s in one unit of the spectrum's angle."""
    spectrum, modes, offset = (
        state.spectrum,
        taken(state.modes, is_shown),
        taken(state.modes, state.is_offset),
    )
    channels, size = len(state.residual), spectrum.unit * (1 if spectrum.length else rate)
    is_paired = spectrum.is_real & (modes.exponents.imag != 0)
    index = np.r_[np.arange(len(is_paired)), np.flatnonzero(is_paired)]
    is_second = np.arange(len(index)) >= len(is_paired)
    exponents = rate * np.where(is_second, modes.exponents[index].conj(), modes.exponents[index])
    order = np.lexsort(
        (
            -exponents.imag,
            -exponents.real,
            abs(exponents.imag) if spectrum.is_real else exponents.imag,
        )
    )
    index, is_second, share = index[order], is_second[order], size / (1 + is_paired[index[order]])
    amplitudes = np.where(
        is_second, modes.coefficients[:, index].conj(), modes.coefficients[:, index]
    )
    level = size * offset.coefficients.sum(axis=1)
    left = _left(state, is_shown)
    concerns = leftover.concerns(spectrum, modes, left, spectrum.response(*offset[:2]))
    shared = {
        "exponents": exponents[order],
        "exponent_std": rate * abs(modes.exponent_spread[index]),
        "_exponent_spread": rate * modes.exponent_spread[index],
        "_is_paired": is_paired[index],
        "order": np.int32(len(index)),
        "origin": np.float64(0),
        "steps": np.int32(state.sweeps),
        "status": np.int32(0),
    }
    return FittedModes._of(
        {name: np.broadcast_to(x, (channels, *x.shape)) for name, x in shared.items()}
        | {
            "amplitudes": amplitudes * share,
            "amplitude_std": abs(modes.coefficient_spread[:, index]) * share,
            "_amplitude_spread": modes.coefficient_spread[:, index] * share,
            "offset": level.real if spectrum.is_real else level,
            "offset_std": size * abs(offset.coefficient_spread.sum(axis=1)),
            "error_db": _error_db(spectrum, left),
            "concerns": concerns | np.int32(Concern.ORDER_LIMIT * state.is_cramped),
        }
    )


def _left(state: SearchState, is_shown: np.ndarray) -> np.ndarray:
    """What the reported modes leave. In a band, with those that stand for what lies beyond it."""
    spectrum = state.spectrum
    is_part = bool(len(spectrum.background)) or np.isfinite(spectrum.band).any()
    is_line = state.is_in_band() & ~is_broad(state) & (state.modes.exponents.real < 0)
    modes = taken(state.modes, is_shown | state.is_offset | (is_part & ~is_line))
    left = spectrum.values - spectrum.response(modes.exponents, modes.coefficients)
    return spectrum.without_background(left, state.noise.weights(spectrum))


def _error_db(spectrum: Spectrum, left: np.ndarray) -> np.ndarray:
    """Within the band."""
    low, high = spectrum.band
    weights = spectrum.weights * ((spectrum.angle >= low) & (spectrum.angle <= high))
    error, energy = (abs(x) ** 2 @ weights for x in (left, spectrum.values))
    return 10 * np.log10(np.maximum(error / np.where(energy > 0, energy, np.inf), _LEAST_RATIO))


def with_modes(found: FittedModes, index: np.ndarray) -> FittedModes:
    own = {name: getattr(found, name)[..., index] for name in OF_EACH_MODE}
    return found._replace(**own, order=np.full(found.shape, own["exponents"].shape[-1], np.int32))


def failed_where(found: FittedModes, status: np.ndarray) -> FittedModes:
    def cleared(x: np.ndarray) -> np.ndarray:
        return np.where(status.reshape(-1, *[1] * (x.ndim - 1)) != 0, 0, x)

    names = ("amplitudes", "amplitude_std", "_amplitude_spread", "offset", "offset_std", "error_db")
    own = {name: cleared(getattr(found, name)) for name in (*names, "concerns")}
    return found._replace(
        **own, status=np.where(status != 0, status, found.status).astype(np.int32)
    )


def joined(
    each: Sequence[FittedModes], shape: tuple[int, ...], slots: int, real: np.dtype
) -> FittedModes:
    """With at least that many slots for modes."""
    slots = max([slots, *(x.exponents.shape[-1] for x in each)])

    def stacked(*parts: Any) -> np.ndarray:
        padded = [np.pad(x, [(0, 0), (0, slots - x.shape[1])]) if x.ndim == 2 else x for x in parts]
        whole = np.concatenate(padded).reshape(shape + padded[0].shape[1:])
        kinds = {"f": real, "c": np.result_type(real, 1j)}
        return whole.astype(kinds.get(whole.dtype.kind, whole.dtype))[()]

    found = jax.tree.map(stacked, *each)
    return found._replace(origin=np.concatenate([x.origin for x in each]).reshape(shape)[()])
