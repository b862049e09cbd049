"""The measured responses that experiments and benchmarks share."""

import numpy as np

import jaxprony as jp


def kemar(length: int = 256) -> np.ndarray:
    """The 1,420 KEMAR responses, from two samples before each passes a tenth of its peak."""
    h = jp.kemar().h.reshape(-1, 512).astype(float)
    onset = np.argmax(abs(h) > abs(h).max(axis=1, keepdims=True) / 10, axis=1)
    index = np.maximum(onset - 2, 0)[:, None] + np.arange(length)
    return np.take_along_axis(h, index, axis=1)


def error_db(fitted: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    return 20 * np.log10(np.linalg.norm(fitted - wanted, axis=-1) / np.linalg.norm(wanted, axis=-1))
