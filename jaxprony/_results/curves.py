"""What the plots show of one member, computed from its sections without JAX."""

from typing import Any, NamedTuple

import numpy as np

_MODEL_SAMPLES = 256
_LEAST_FFT = 1024


class Case(NamedTuple):
    """One member's data and fitted sections."""

    title: str
    kind: str
    """The name of the target's class."""
    wanted: np.ndarray
    """NaN where the weight is 0."""
    given: np.ndarray
    """The input `u`, the frequencies `f`, or the sample numbers of an impulse response."""
    sos: np.ndarray
    fs: float
    delay: float

    @property
    def is_analog(self) -> bool:
        return self.kind == "AnalogResponse"

    @property
    def is_timed(self) -> bool:
        return self.kind in ("ImpulseResponse", "InputOutput")


class Curve(NamedTuple):
    x: np.ndarray
    wanted: np.ndarray | None
    fitted: np.ndarray


def make_case(
    title: str,
    target: Any,
    shape: tuple[int, ...],
    index: Any,
    sos: Any,
    delay: float,
    first: int = 0,
) -> Case:
    """Member `index` of `target`, whose first sample is number `first` of its record."""

    def row(name: str) -> np.ndarray:
        values = np.asarray(getattr(target, name))
        try:
            return np.broadcast_to(values, (*shape, values.shape[-1]))[index]
        except ValueError:
            raise ValueError(
                f"target has batch shape {values.shape[:-1]}, but the fit has {shape}"
            ) from None

    wanted = next(row(name) for name in ("h", "y", "H", "magnitude") if hasattr(target, name))
    numbers = first + np.arange(len(wanted))
    given = next((row(name) for name in ("u", "f") if hasattr(target, name)), numbers)
    counts = np.isfinite(wanted) & (True if target.weights is None else row("weights") > 0)
    end = len(counts) - counts[::-1].argmax()  # Padding is not worth an axis.
    fs = np.broadcast_to(getattr(target, "fs", np.nan), shape)[index]
    samples = np.where(counts, wanted, np.nan)[:end], given[:end]
    return Case(title, type(target).__name__, *samples, np.array(sos), float(fs), float(delay))


def rank(error_db: np.ndarray, ok: np.ndarray) -> dict[str, int]:
    """The best, median and worst of the usable members, or as many of them as differ."""
    usable = np.flatnonzero(ok)
    order = usable[np.argsort(error_db[usable], kind="stable")].tolist()
    if len(order) < 3:
        return dict(zip(["fit"] if len(order) == 1 else ["best", "worst"], order, strict=False))
    return {"best": order[0], "median": order[len(order) // 2], "worst": order[-1]}


def roots(polynomials: np.ndarray) -> np.ndarray:
    return np.concatenate([np.roots(row) for row in polynomials]).astype(complex)


def in_time(case: Case) -> Curve:
    """Against seconds. A curve in frequency has only the fitted impulse response to show."""
    from scipy.signal import sosfilt

    if case.is_analog:
        return _analog_impulse_response(case)
    if case.kind == "InputOutput":
        fitted = sosfilt(case.sos, np.nan_to_num(case.given, posinf=0, neginf=0))
        return Curve(np.arange(len(fitted)) / case.fs, case.wanted, fitted)
    if case.kind == "ImpulseResponse":
        fitted = sosfilt(case.sos, 1.0 * (case.given == case.delay))
        return Curve(case.given / case.fs, case.wanted, fitted)
    numbers = np.arange(_MODEL_SAMPLES)
    return Curve((numbers + case.delay) / case.fs, None, sosfilt(case.sos, 1.0 * (numbers == 0)))


def in_frequency(case: Case) -> Curve:
    """Against Hz, with the model's pure delay taken out of both responses."""
    if case.is_timed:
        f, wanted = _spectrum(case)
    else:
        order = np.argsort(case.given)
        f, wanted = case.given[order], case.wanted[order]
    if case.is_analog:
        return Curve(f, wanted, _evaluate(case.sos, 2j * np.pi * f))
    lag = case.delay - (case.given[0] if case.kind == "ImpulseResponse" else 0)
    angle = 2 * np.pi * f / case.fs
    return Curve(f, wanted * np.exp(1j * angle * lag), _evaluate(case.sos, np.exp(1j * angle)))


def _spectrum(case: Case) -> tuple[np.ndarray, np.ndarray]:
    size = max(_LEAST_FFT, 1 << (2 * len(case.wanted) - 1).bit_length())
    spectrum = np.fft.fft(np.nan_to_num(case.wanted), size)
    if case.kind == "InputOutput":
        spectrum = spectrum / np.fft.fft(np.nan_to_num(case.given), size)
    f = np.fft.fftfreq(size, 1 / case.fs)
    shown = np.argsort(f) if np.iscomplexobj(case.sos) else np.arange(1, size // 2)
    return f[shown], spectrum[shown]


def _evaluate(sos: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Sections in z and in s alike have their highest power first."""
    response = np.ones_like(points)
    for row in sos:
        response = response * np.polyval(row[:3], points) / np.polyval(row[3:], points)
    return response


def _analog_impulse_response(case: Case) -> Curve:
    """The sum of the modes, without the impulse that a direct term adds."""
    poles = roots(case.sos[:, 3:])
    step = 1e-7 * abs(poles)
    residues = (_evaluate(case.sos, poles + step) - _evaluate(case.sos, poles - step)) * step / 2
    t = np.arange(4 * _MODEL_SAMPLES) / (16 * np.nanmax(case.given))
    return Curve(t, None, (np.exp(np.outer(t, poles)) @ residues).real)
