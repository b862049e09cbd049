"""What `fit_equalizer` returns."""

from typing import Any

import numpy as np

from jaxprony._arrays import AnyArray
from jaxprony._checks import is_traced
from jaxprony._jobs.filters.fit_result import Fit
from jaxprony._jobs.filters.outputs.biquads import Bands
from jaxprony._limits import BAND_KINDS


class Equalizer(Fit):
    """A `Fit` whose model is `offset_db` and the bands of the Audio EQ Cookbook.

    Bands lie on the last axis, by rising frequency. Any that the curve has no use for come last,
    with a gain of exactly 0 dB.
    """

    _fields = (*Fit._fields, "_kinds", "frequency", "gain_db", "q", "offset_db", "preamp_db")
    rms_db: AnyArray
    _kinds: AnyArray
    frequency: AnyArray
    """In Hz: a peak's centre, or where a shelf has half its gain in dB."""
    gain_db: AnyArray
    q: AnyArray
    offset_db: AnyArray
    """The level that completes the fit, or the one that was given."""
    preamp_db: AnyArray
    """The gain, at most 0 dB, with which the bands pass 0 dB at no frequency."""

    def __init__(self) -> None:
        raise TypeError("an Equalizer comes from fit_equalizer or load_results")

    @classmethod
    def _of(cls, fit: Fit, kinds: AnyArray, **fields: Any) -> "Equalizer":
        return cls._extending(fit, _kinds=kinds, **fields)

    def _bands(self) -> Bands:
        numbers = (np.asarray(x, float) for x in (self.frequency, self.gain_db, self.q))
        return Bands(np.asarray(self._kinds), *numbers)

    @property
    def kinds(self) -> np.ndarray:
        """The word "peak", "low_shelf" or "high_shelf", for each band."""
        if is_traced(self._kinds):
            raise TypeError("kinds are text, which JAX cannot trace: read them outside jit or vmap")
        return np.array(BAND_KINDS)[np.asarray(self._kinds)]
