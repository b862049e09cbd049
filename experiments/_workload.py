"""The measured responses that experiments and benchmarks share."""

import numpy as np
from scipy import signal

import jaxprony as jp


def kemar(length: int = 256) -> np.ndarray:
    """The 1,420 KEMAR responses, from two samples before each passes a tenth of its peak."""
    h = jp.kemar().h.reshape(-1, 512).astype(float)
    onset = np.argmax(abs(h) > abs(h).max(axis=1, keepdims=True) / 10, axis=1)
    index = np.maximum(onset - 2, 0)[:, None] + np.arange(length)
    return np.take_along_axis(h, index, axis=1)


def error_db(fitted: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    return 20 * np.log10(np.linalg.norm(fitted - wanted, axis=-1) / np.linalg.norm(wanted, axis=-1))


def in_use(sos: np.ndarray, h: np.ndarray, length: int = 1 << 16) -> tuple[float, float, float]:
    """In dB: the error at the samples, that with silence after them, and the peak over theirs."""
    fitted = signal.sosfilt(sos, signal.unit_impulse(length))
    poles = np.concatenate([np.roots(row[3:]) for row in sos])
    angles = np.append(np.linspace(0, np.pi, 4096), abs(np.angle(poles)))
    peak = abs(signal.sosfreqz(sos, angles)[1]).max() / abs(np.fft.rfft(h, length)).max()
    errors = error_db(fitted[: len(h)], h), error_db(fitted, np.pad(h, (0, length - len(h))))
    return *map(float, errors), 20 * np.log10(peak)
