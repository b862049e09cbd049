"""The checked arguments that say what was sampled, and when."""

from typing import Any, NamedTuple

import numpy as np

from jaxprony import _checks as checks
from jaxprony._arrays import AnyArray

FEWEST_SAMPLES = 16
"""For a search in the spectrum. Fewer leave too few points to measure the noise beside a mode. By
trial."""
_EVEN = 0.1
"""Of a step. Times that a file has rounded differ by less, and a missing bin by more."""
EMPTY_RESPONSE = (
    "is all zero, or has no positive sum: give the counts that the instrument records of a pulse "
    "with no decay"
)


class Records(NamedTuple):
    y: AnyArray
    weights: AnyArray | None
    fs: AnyArray | float
    t: AnyArray | None
    """None if not given, as are the weights."""
    shares_poles: bool = False
    has_offset: bool = False
    instrument: AnyArray | None = None
    """The response through which the exponentials are seen."""
    is_counted: bool = False
    """Whether the samples are counts, with Poisson's noise."""
    has_real_decays: bool = False

    @classmethod
    def of(cls, name: str, y: Any, weights: Any, fs: Any, t: Any) -> "Records":
        y, fs = checks.as_samples(name, y), checks.as_rate(fs)
        weights = checks.as_weights(weights, name, y)
        shape = np.broadcast_shapes(y.shape, np.shape(weights))[:-1]
        checks.check_broadcast("fs", np.shape(fs), f"the batch axes of {name}", shape)
        if t is not None:
            if not isinstance(fs, float) or fs != 1:
                raise ValueError(
                    "give either t or fs, not both: the times say how fast they follow"
                )
            t = checks.as_samples("t", t, real=True)
            checks.check_same_length("t", t, name, y)
            t = t if np.issubdtype(t.dtype, np.floating) else t * 1.0
            _check_times(t, weights)
        return cls(y, weights, fs, t)

    @property
    def shape(self) -> tuple[int, ...]:
        rows = (
            np.shape(x)[:-1]
            for x in (self.y, self.weights, self.t, self.instrument)
            if x is not None
        )
        return np.broadcast_shapes(*rows, np.shape(self.fs))

    @property
    def channels(self) -> int:
        """How many share their poles."""
        return self.shape[-1] if self.shares_poles else 1

    @property
    def needs_samples(self) -> bool:
        """Whether the fit cannot be made to the spectrum."""
        return self.is_counted or self.has_real_decays or self.instrument is not None

    def as_rows(self) -> "Records":
        """In NumPy, with one axis of members, and then any of channels."""
        shape, kept = self.shape, int(self.shares_poles)

        def rows(values: Any, own: int, has_channels: bool = True) -> Any:
            if values is None:
                return None
            within = np.shape(values)[np.ndim(values) - own :]
            values = np.broadcast_to(np.asarray(values), shape + within)
            values = values.reshape(-1, *shape[len(shape) - kept :], *within)
            return values[:, :1] if kept and not has_channels else values

        def shared(values: Any, own: int, has_channels: bool = True) -> Any:
            return values if np.ndim(values) <= own else rows(values, own, has_channels)

        return self._replace(
            y=rows(self.y, 1),
            weights=shared(self.weights, 1),
            fs=shared(self.fs, 0, False),
            t=shared(self.t, 1, False),
            instrument=shared(self.instrument, 1),
        )

    def take(self, index: np.ndarray) -> "Records":
        """Some members of `as_rows`."""
        fields = {name: getattr(self, name) for name in ("y", "weights", "fs", "t", "instrument")}
        own = {name: x[index] for name, x in fields.items() if np.ndim(x) > (name != "fs")}
        return self._replace(**own)


def as_counts(records: Records) -> Records:
    if np.iscomplexobj(records.y):
        raise TypeError('noise="poisson" is for counts, but y is complex')
    return records._replace(is_counted=True)


def refuse_common_faults(records: Records) -> None:
    """Those that every member has. One bad member among others gets a status."""
    y, weights, response = records.y, records.weights, records.instrument
    if records.is_counted and checks.is_readable(y) and checks.is_readable(weights):
        is_negative = (np.asarray(y) < 0) & (weights is None or np.asarray(weights) > 0)
        if is_negative.size and is_negative.any(axis=-1).all():
            raise ValueError(
                f'noise="poisson" is for counts, but y falls to {np.nanmin(y):g}, below 0: '
                "give them as they were counted, and fit their background with offset=True"
            )
    is_known = response is not None and response.size and checks.is_readable(response)
    if is_known and np.all(np.sum(np.asarray(response), axis=-1) <= 0):
        raise ValueError(f"instrument_response {EMPTY_RESPONSE}")


def behind_instrument(records: Records, response: Any) -> Records:
    """Any times become a rate, since a convolution counts from the first sample."""
    response = checks.as_samples("instrument_response", response, real=True)
    checks.check_same_length("instrument_response", response, "y", records.y)
    checks.check_broadcast(
        "instrument_response's batch", response.shape[:-1], "the batch axes of y", records.shape
    )
    if (t := records.t) is None:
        return records._replace(instrument=response)
    step = (t[..., -1] - t[..., 0]) / max(t.shape[-1] - 1, 1)
    if checks.is_readable(t) and not np.all(abs(np.diff(t) / step[..., None] - 1) < _EVEN):
        raise ValueError("an instrument_response needs evenly spaced samples, but t is uneven")
    return records._replace(instrument=response, t=None, fs=1 / step)


def _check_times(t: AnyArray, weights: AnyArray | None) -> None:
    """Refuse a fault that every member has. One bad member among others gets a status."""
    if not (checks.is_readable(t) and checks.is_readable(weights)):
        return
    own = np.where(weights is None or np.asarray(weights) > 0, t, np.nan).reshape(-1, t.shape[-1])
    is_early = own[:, 1:] <= np.fmax.accumulate(own, axis=1)[:, :-1]
    if len(own) and is_early.any(axis=1).all():
        index = int(is_early[0].argmax()) + 1
        before = np.nanmax(own[0, :index])
        fault = "repeats" if own[0, index] == before else "runs backwards"
        raise ValueError(
            f"t must rise, but it {fault} at sample {index} ({own[0, index]:.9g} after "
            f"{before:.9g}): sort the samples, or give such a one weight 0"
        )
