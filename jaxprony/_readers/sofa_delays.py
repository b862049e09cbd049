"""SOFA's delays, put in front of the responses that leave them out."""

import numpy as np

from jaxprony._readers import limits
from jaxprony._targets import ImpulseResponse


def delayed(target: ImpulseResponse, delay: np.ndarray) -> tuple[ImpulseResponse, list[str]]:
    """The responses behind their delays, and what of the delays that cannot express.

    The padding at their ends has weight 0.
    """
    lost = []
    if advance := max(-np.floor(delay.min() + 1e-6), 0):
        delay = delay + advance
        lost.append(f"Data.Delay is negative, so every response is {advance:g} samples later")
    stored = target.h.shape[-1]
    length = stored + int(delay.max() + 1e-6)
    limits.check_length(length)
    limits.check_expansion("the delayed data", delay.size * length * 8, target.h.nbytes)
    limits.check_memory("the delayed data", delay.size * length * 8)
    whole = np.floor(delay + 1e-6).astype(int)
    h = np.zeros((*delay.shape, length), target.h.dtype)
    np.put_along_axis(h, whole[..., None] + np.arange(stored), target.h, axis=-1)
    known = np.arange(length) < whole[..., None] + stored
    weights = None if known.all() else known.astype(h.dtype)
    if np.any(abs(delay - whole) > 1e-6):
        lost.append("the fractions of a sample in Data.Delay are dropped")
    return ImpulseResponse(h, fs=target.fs, weights=weights, delay=whole), lost
