"""The checked arguments that say what was sampled, and when."""

from typing import Any, NamedTuple

import numpy as np

from jaxprony import _checks as checks
from jaxprony._arrays import AnyArray


class Records(NamedTuple):
    y: AnyArray
    weights: AnyArray | None
    fs: AnyArray | float
    t: AnyArray | None
    """None if not given, as are the weights."""
    shares_poles: bool = False
    has_offset: bool = False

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
        rows = (np.shape(x)[:-1] for x in (self.y, self.weights, self.t) if x is not None)
        return np.broadcast_shapes(*rows, np.shape(self.fs))

    @property
    def channels(self) -> int:
        """How many share their poles."""
        return self.shape[-1] if self.shares_poles else 1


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
