"""Poles below the band stay only if the data calls for them.

A spare pole gains a little by sinking below the lowest sample, where only its skirt is seen. Its
residue then moves the response at 0 Hz by any amount, and a ferrite bead becomes an open circuit.
"""

from typing import Any

import jax
import numpy as np

from jaxprony._batch import Operand, map_in_numpy
from jaxprony._jobs.networks.network_poles import MixedSamples
from jaxprony._jobs.networks.vector_fitting import Data, RoughFit
from jaxprony._model.model import Model
from jaxprony._model.ports.analog_basis import Basis
from jaxprony._model.ports.matrix import NO_GRADIENT

_CHANCE = 9.0
"""Of a sample's mean squared error: three standard deviations. Less keeps poles that follow the
measurement's faults, and more loses faint DC blocks."""
_WORTH = 1.0
"""The share that may be added to an error that is not white: 3 dB, as a filter's guard gives up to
be rid of a peak. Vendors' coils need up to 0.4."""


def lifted(model: Model, samples: MixedSamples, is_wanted: Any) -> Model:
    """The solver's model, with such poles moved into the band. Its numerators are then stale."""
    if not model.na:
        return model

    def of_network(
        is_wanted: bool, sections: np.ndarray, fs: np.ndarray, *own: np.ndarray
    ) -> np.ndarray:
        if not is_wanted:
            return sections
        basis = Basis.of(sections[0], model.na, fs[0])
        poles = _lifted(Data.of(MixedSamples(*own)), basis.poles())
        if poles is None:
            return sections
        return np.broadcast_to(Basis.with_poles(poles, basis.unit).margins, sections.shape)

    sections = model._sections
    operands = [Operand(is_wanted, 0), Operand(sections, 3), Operand(model.fs, 1)]
    like = jax.ShapeDtypeStruct(sections.shape[-3:], sections.dtype)
    operands += map(Operand, samples, (2, 1, 2))
    return model._replace(_sections=map_in_numpy(of_network, operands, like, NO_GRADIENT))


def _lifted(data: Data, poles: np.ndarray) -> np.ndarray | None:
    """Without conjugates, or None if all stay. A sample at 0 Hz leaves nothing below the band."""
    if not np.any(abs(poles) < data.w[0]):
        return None
    fit = whole = RoughFit.on(data, poles[poles.imag >= 0])
    while options := [x for x in _thinned(fit) if _serves(x.grown(whole.order), whole)]:
        fit = min(options, key=lambda found: (_low(found).sum(), found.error))
    if fit is whole:
        return None
    # Spare poles at the very edge are hardly better fixed, so they leave the lowest octave too.
    poles, edge = fit.grown(whole.order).poles, data.w[0]
    clear = poles * np.where(abs(poles) < edge, 1, np.maximum(2 * edge / abs(poles), 1))
    return clear if _serves(RoughFit.on(data, clear), whole) else poles


def _low(fit: RoughFit) -> np.ndarray:
    return np.asarray(abs(fit.poles) < fit.data.w[0])


def _thinned(fit: RoughFit) -> list[RoughFit]:
    """Without its low poles, and without each. Two may share the work of one, so the rest move."""
    low = np.flatnonzero(_low(fit))
    found = [RoughFit.on(fit.data, np.delete(fit.poles, low))] if len(low) else []
    for place in low if len(low) > 1 else ():
        found.append(RoughFit.on(fit.data, np.delete(fit.poles, place)))
        found.append(found[-1].relocated())
    return [x for x in found if _low(x).sum() < len(low) and x.order < fit.order]


def _serves(fit: RoughFit, whole: RoughFit) -> bool:
    """A pole below the band shows most in the lowest sample, and may be lost in the sum of all.

    That sum is a sharp test only in white noise: any pole can follow a measurement's smooth faults.
    """
    chance = _CHANCE * whole.error / len(whole.data.w)
    allowed = chance * _low(whole).sum() if whole.leaves_white_noise() else _WORTH * whole.error
    at_edge = np.sum(abs(fit.missed[..., 0]) ** 2 - abs(whole.missed[..., 0]) ** 2)
    return bool(at_edge < chance and fit.error - whole.error < allowed)
