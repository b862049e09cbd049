"""Targets sampled in time."""

from typing import Any, Self, overload

import jax
import numpy as np

from jaxprony import _checks as checks
from jaxprony._arrays import AnyArray
from jaxprony._batch import Operand, Padding, map_members
from jaxprony._targets import minimum_phase
from jaxprony._targets.base import Sampled


class ImpulseResponse(Sampled):
    """Impulse responses, real or complex, with samples on the last axis.

    Args:
        h: the samples. Leading axes are batch axes.
        fs: the sample rate in Hz.
        weights: what multiplies each squared error. A sample of weight 0 is ignored.
        delay: how many leading samples of `h` the model treats as pure delay: a whole number,
            one for each member, or "auto" for two samples before `h` first passes a tenth of
            its peak. The samples before it count as error.
        tail: what follows the last sample that counts. "silent": 0 for ever, and `fit`, `refine`
            and `select_order` count the model's ringing there as error. "unknown": the record
            was cut off while it rang. "auto" decides for each member.
    """

    _kind, _samples_name = "impulse", "h"
    _is_timed = True
    _fields = ("h", "fs", "weights", "delay", "tail", "_holds_delay")
    _static_if_plain = ("fs", "delay", "tail", "_holds_delay")
    h: AnyArray
    fs: AnyArray | float
    weights: AnyArray | None
    delay: AnyArray | float | str
    tail: str
    _holds_delay: bool
    """False if `h` begins after its delay."""

    def __init__(
        self, h: Any, *, fs: Any = 1.0, weights: Any = None, delay: Any = 0, tail: str = "auto"
    ) -> None:
        tail = checks.as_choice("tail", tail, ["auto", "silent", "unknown"])
        h, fs = checks.as_samples("h", h), checks.as_rate(fs)
        checks.check_broadcast("fs", np.shape(fs), "the batch axes of h", h.shape[:-1])
        weights = checks.as_weights(weights, "h", h)
        self._set(h=h, fs=fs, weights=weights, delay=_as_whole_delay(delay, "h", h), tail=tail)
        self._set(_holds_delay=True)

    @property
    def _delay_ahead(self) -> AnyArray | float | None:
        if self._holds_delay:
            return None
        assert not isinstance(self.delay, str)
        return self.delay

    def minimum_phase(self) -> Self:
        """The responses of the same magnitude whose energy comes earliest, and their arrivals.

        The new `h` begins at once. Its `delay` is the lag, in samples and their fractions, at which
        it best matches the old one below 1.5 kHz, where the ear hears time differences. Fits pass
        that delay on to their models. One that is plainly inverted stays so.

        >>> late = ImpulseResponse([0, 0, 0, 1, 0.5, 0.25]).minimum_phase()
        >>> late.h[:3].round(6), float(late.delay.round(6))
        (array([1.  , 0.5 , 0.25]), 3.0)
        """
        if np.iscomplexobj(self.h):
            raise TypeError("minimum_phase needs real responses, but h is complex")
        padding = Padding.of(self.h.shape[-1], self)
        operands = {
            "h": padding.pad(Operand(self.h)),
            "weights": padding.pad(Operand(self.weights)),
        }
        h, arrival = map_members(
            minimum_phase.split,
            operands | {"fs": Operand(self.fs, 0), "length": padding.unpadded},
            member_size=8 * minimum_phase.transform_size(padding.size),
            trim=padding.cut,
        )
        delay = arrival if self._delay_ahead is None else arrival + self._delay_ahead
        return self._replace(h=h, weights=None, delay=delay, _holds_delay=False)


class InputOutput(Sampled):
    """Records of a system's input `u` and output `y`, which by default starts at rest.

    Args:
        u: the input, on the last axis.
        y: the output.
        fs: the sample rate in Hz.
        weights: what multiplies each squared error in `y`. Where the weight is 0, `y` is ignored,
            and a `u` that is not finite counts as 0.
        offset: the plant works about an operating point. It is taken to have settled there, unless
            the record shows that it had not: then its initial state is fitted as well.
        initial_state: the plant may not start at rest.
        delay: its dead time: whole samples, one for each member of the model, or "auto".
        several_inputs: `u` has the shape (..., inputs, samples), and each row of `y` is the sum of
            the responses to all of them, over one denominator. The model has the shape
            (..., inputs), and the rest of the fit that of the rows of `y`.
    """

    _kind, _samples_name = "input-output", "y"
    _is_timed = True
    _static_if_plain = ("fs", "offset", "initial_state", "delay", "several_inputs")
    _fields = ("u", "y", "weights", *_static_if_plain, "_rest")
    u: AnyArray
    y: AnyArray
    fs: AnyArray | float
    weights: AnyArray | None
    offset: bool
    initial_state: bool
    delay: AnyArray | float | str
    several_inputs: bool
    _rest: AnyArray | None
    """Once it is decided: the inputs at which each plant had settled, or NaN for a free state."""

    def __init__(
        self,
        u: Any,
        y: Any,
        *,
        fs: Any = 1.0,
        weights: Any = None,
        offset: bool = False,
        initial_state: bool = False,
        delay: Any = 0,
        several_inputs: bool = False,
    ) -> None:
        u, y, fs = checks.as_samples("u", u), checks.as_samples("y", y), checks.as_rate(fs)
        several = checks.as_flag("several_inputs", several_inputs)
        if several and (u.ndim < 2 or not u.shape[-2]):
            raise ValueError(
                f"with several_inputs, u must be (..., inputs, samples), not {u.shape}"
            )
        checks.check_same_length(*(("each input", u[..., 0, :]) if several else ("u", u)), "y", y)
        delay = _as_whole_delay(delay, *(("u", u) if several else ("y", y)))
        if several and np.shape(delay)[-1:] not in ((), (1,), u.shape[-2:-1]):
            raise ValueError(
                f"delay needs one number for each of {u.shape[-2]} inputs, not {delay}"
            )
        checks.check_broadcast("fs", np.shape(fs), "the batch axes of y", y.shape[:-1])
        self._set(u=u, y=y, fs=fs, weights=checks.as_weights(weights, "y", y))
        self._set(offset=checks.as_flag("offset", offset), delay=delay, several_inputs=several)
        self._set(initial_state=checks.as_flag("initial_state", initial_state), _rest=None)

    def _with_input_axis(self) -> Self:
        """In `u`, and in `delay` unless that is "auto" or a plain 0. All fits take this form."""
        u, delay = self.u if self.several_inputs else self.u[..., None, :], self.delay
        if isinstance(delay, int | float):
            delay = np.full(u.shape[-2], delay, np.int32) if delay else 0
        elif not isinstance(delay, str):
            delay = delay if self.several_inputs else delay[..., None]
            delay = delay + np.zeros(u.shape[-2], np.int8)
        return self._replace(u=u, delay=delay, several_inputs=True)

    @property
    def _input(self) -> AnyArray:
        return self.u

    @property
    def _unforced(self) -> str | None:
        return "step" if self.offset else "impulse" if self.initial_state else None


@overload
def find_onset(h: jax.Array) -> jax.Array: ...
@overload
def find_onset(h: AnyArray) -> AnyArray: ...
def find_onset(h: AnyArray) -> AnyArray:
    """Two samples before each response first passes a tenth of its peak, in NumPy or JAX."""
    library = jax.numpy if isinstance(h, jax.Array) else np
    size = library.where(library.isfinite(h), abs(h * 1.0), 0)
    loud = size > 0.1 * size.max(axis=-1, keepdims=True)
    return library.maximum(loud.argmax(axis=-1) - 2, 0)


def _as_whole_delay(delay: Any, name: str, h: AnyArray) -> AnyArray | float | str:
    delay = checks.as_delay(delay, name, h)
    if isinstance(delay, str) or not checks.is_readable(delay):
        return delay
    values = np.asarray(delay)
    if not np.all((values == np.round(values)) & (values >= 0) & (values < h.shape[-1])):
        raise ValueError(
            f"delay must be 'auto' or whole samples from 0 to {h.shape[-1] - 1}, not {delay}"
        )
    return delay if delay.ndim else int(delay)
