"""Targets sampled in frequency. The grid may be uneven, unsorted, and hold repeats."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from jaxprony import _checks as checks
from jaxprony._arrays import AnyArray
from jaxprony._batch import Operand, Padding, map_members
from jaxprony._batch.sizes import padded_grid
from jaxprony._limits import USUAL_POINTS, audible_range, check_covered, check_smoothing
from jaxprony._pytree import Record
from jaxprony._targets import spectra
from jaxprony._targets.band_specification import sample_bands
from jaxprony._targets.base import Sampled
from jaxprony._targets.mixed_mode import ModeOrder
from jaxprony._targets.time import ImpulseResponse


class FrequencyResponse(Sampled):
    """Complex responses `H` of a real digital filter at frequencies `f`.

    Args:
        H: the samples, on the last axis, of H(z) at z = exp(2 pi j f / fs).
        f: frequencies from 0 to fs / 2, in the unit of `fs`.
        fs: the sample rate.
        weights: what multiplies each squared error. A sample of weight 0 is ignored.
        delay: a pure delay in samples that `H` includes and the model keeps apart: any real
            number, one for each member, or "auto" to fit it along with the poles.
    """

    _kind, _samples_name = "frequency", "H"
    _fields = ("H", "f", "fs", "weights", "delay")
    _static_if_plain = ("fs", "delay")
    H: AnyArray
    f: AnyArray
    fs: AnyArray | float
    weights: AnyArray | None
    delay: AnyArray | float | str

    def __init__(self, H: Any, f: Any, *, fs: Any, weights: Any = None, delay: Any = 0) -> None:
        H, fs = checks.as_samples("H", H), checks.as_rate(fs)
        f, weights = _as_grid(f, fs, weights, "H", H)
        self._set(H=H, f=f, fs=fs, weights=weights, delay=_as_delay(delay, H, "samples"))


class MagnitudeResponse(Sampled):
    """Magnitudes of a real digital filter at frequencies `f`, with the phase left free.

    Args:
        magnitude: linear magnitudes (not dB) on the last axis.
        f: frequencies from 0 to fs / 2, in the unit of `fs`.
        fs: the sample rate.
        weights: what multiplies each squared error. A sample of weight 0 is ignored.
        scale: whether the error is the difference in "db" or in "linear" magnitude. Only
            "linear" can ask for a magnitude of 0.
    """

    _kind, _samples_name = "magnitude", "magnitude"
    _fields = ("magnitude", "f", "fs", "weights", "scale")
    _static_if_plain = ("fs", "scale")
    magnitude: AnyArray
    f: AnyArray
    fs: AnyArray | float
    weights: AnyArray | None
    scale: str

    def __init__(
        self, magnitude: Any, f: Any, *, fs: Any, weights: Any = None, scale: str = "db"
    ) -> None:
        magnitude, fs = checks.as_samples("magnitude", magnitude, real=True), checks.as_rate(fs)
        f, weights = _as_grid(f, fs, weights, "magnitude", magnitude)
        scale = checks.as_choice("scale", scale, ["db", "linear"])
        _check_magnitude(magnitude, weights, scale)
        self._set(magnitude=magnitude, f=f, fs=fs, weights=weights, scale=scale)

    @classmethod
    def from_bands(cls, bands: Sequence[Sequence[float]], *, fs: float, points: int = 512) -> Self:
        """A filter specification, from rows of (low, high, gain) or (low, high, gain, ripple).

        Errors are in linear magnitude, in units of each band's ripple (1 if not given), so a
        minimax fit shares them out in that ratio. Frequencies between bands are free.

        >>> lowpass = MagnitudeResponse.from_bands([(0, 3, 1, 0.01), (4, 10, 0, 0.001)], fs=20)
        """
        rate, points = checks.as_rate(fs), checks.as_count("points", points, 2)
        f, magnitude, weights = sample_bands(bands, rate, points)
        return cls(magnitude, f, fs=rate, weights=weights, scale="linear")

    @classmethod
    def from_impulse(
        cls,
        target: Any,
        *,
        points: int = USUAL_POINTS,
        frequency_range: tuple[float, float] | None = None,
        smoothing: float | None = None,
    ) -> Self:
        """The magnitudes of impulse responses, at frequencies that are spaced evenly in octaves.

        Args:
            target: an `ImpulseResponse`, or its samples. Those of weight 0 count as silence.
            points: how many frequencies.
            frequency_range: the first and the last, in Hz. By default 20 Hz to 20 kHz, or to
                fs / 2 if that is less. At rates below 8 kHz it begins at fs / 400.
            smoothing: in octaves, such as 1 / 3. Each magnitude is then the rms over a band that
                wide, centred on its frequency.

        >>> click = ImpulseResponse([0, 2.0, 0, 0], fs=48000)
        >>> MagnitudeResponse.from_impulse(click, points=3, smoothing=1 / 3).magnitude.round(6)
        array([2., 2., 2.])
        """
        if isinstance(target, Record) and not isinstance(target, ImpulseResponse):
            raise TypeError(f"from_impulse takes an ImpulseResponse, not {type(target).__name__}")
        target = target if isinstance(target, ImpulseResponse) else ImpulseResponse(target)
        if np.iscomplexobj(target.h):
            raise TypeError("from_impulse needs real responses, but h is complex")
        if checks.is_traced(target.fs):
            raise TypeError("fs sets the frequencies of from_impulse: under jit, keep it a number")
        lowest_rate = float(np.min(target.fs))
        wanted = audible_range(lowest_rate) if frequency_range is None else frequency_range
        wanted = checks.as_range("frequency_range", wanted)
        check_covered("frequency_range", wanted, lowest_rate)
        f = np.geomspace(*wanted, checks.as_count("points", points, 2))
        if smoothing is not None:
            check_smoothing("smoothing", checks.as_number("smoothing", smoothing))
        record, grid = (
            Padding.of(target.h.shape[-1], target),
            Padding.of(len(f), target, padded_grid),
        )
        operands = {
            "h": record.pad(Operand(target.h)),
            "weights": record.pad(Operand(target.weights)),
            "length": record.unpadded,
            "f": grid.pad(Operand(f)),
            "fs": Operand(target.fs, 0),
            "octaves": Operand(smoothing or None, 0),
        }
        size = 4 * spectra.transform_size(record.size)
        found = map_members(spectra.of_record, operands, member_size=size, trim=grid.cut)
        return cls(found, f, fs=target.fs)._from_directions(target.directions)


class AnalogResponse(Sampled):
    """Complex responses `H` of a real continuous-time system at s = 2 pi j f.

    Args:
        H: the samples, on the last axis. A network's have the shape (..., ports, ports, f).
        f: frequencies in Hz.
        weights: what multiplies each squared error. A sample of weight 0 is ignored.
        delay: a pure delay in seconds that `H` includes and the model keeps apart: one number,
            one for each member, or "auto" to fit it.
        z0: the reference impedance in ohms, or one for each port. It marks `H` as S-parameters.
        parameter: "s", "y", "z", "h" or "g", if `H` holds such parameters of a network.
        mode_order: for mixed-mode data, each port's mode in Touchstone's words: "D1,2 C1,2".
    """

    _kind, _samples_name = "analog", "H"
    _is_analog = True
    _fields = ("H", "f", "weights", "delay", "z0", "parameter", "mode_order")
    _static_if_plain = ("delay", "parameter", "mode_order")
    H: AnyArray
    f: AnyArray
    weights: AnyArray | None
    delay: AnyArray | float | str
    z0: AnyArray | None
    parameter: str | None
    mode_order: str | None

    def __init__(
        self,
        H: Any,
        f: Any,
        *,
        weights: Any = None,
        delay: Any = 0,
        z0: Any = None,
        parameter: str | None = None,
        mode_order: str | None = None,
    ) -> None:
        H = checks.as_samples("H", H)
        f, weights = _as_grid(f, None, weights, "H", H)
        if parameter is not None:
            parameter = checks.as_choice("parameter", str(parameter).lower(), list("syzhg"))
        if z0 is not None and parameter not in (None, "s"):
            raise ValueError(f"z0 marks S-parameters, but parameter is {parameter!r}: leave it out")
        self._set(H=H, f=f, weights=weights, delay=_as_delay(delay, H, "seconds"))
        self._set(z0=_as_references(z0, H), parameter=parameter if z0 is None else "s")
        self._set(mode_order=_as_mode_order(mode_order, H))


def _as_mode_order(text: Any, H: AnyArray) -> str | None:
    if text is None:
        return None
    if not isinstance(text, str):
        raise TypeError(f"mode_order must be a string such as 'D1,2 C1,2', not {text!r}")
    if H.ndim < 3 or H.shape[-3] != H.shape[-2]:
        raise ValueError(f"mode_order needs H of the shape (..., ports, ports, f), not {H.shape}")
    return " ".join(ModeOrder.of(text, H.shape[-2]).names())


def _as_references(z0: Any, H: AnyArray) -> AnyArray | None:
    if z0 is None:
        return None
    z0 = checks.as_array("z0", z0)
    if checks.is_readable(z0) and not np.all(np.isfinite(z0) & (z0.real > 0) & (z0.imag == 0)):
        raise ValueError(f"z0 must be real, positive resistances, not {z0}: renormalise the data")
    ports = (*H.shape[:-3], *H.shape[-2:-1])
    checks.check_broadcast("z0", z0.shape, "the networks and ports of H", ports)
    return z0.real * np.ones(ports[-1:], np.float32 if z0.dtype == np.float32 else float)


def _as_grid(
    f: Any, fs: AnyArray | float | None, weights: Any, name: str, samples: AnyArray
) -> tuple[AnyArray, AnyArray | None]:
    f = checks.as_samples("f", f, real=True)
    checks.check_same_length("f", f, name, samples)
    checks.check_broadcast(
        "fs",
        np.shape(np.nan if fs is None else fs),
        f"the batch axes of {name}",
        samples.shape[:-1],
    )
    weights = checks.as_weights(weights, name, samples)
    if all(map(checks.is_readable, (f, fs, weights))):
        counted = np.where(_counts(weights) & np.isfinite(f), f, 0)
        if np.any(counted < 0):
            raise ValueError("f must not be negative: a real system is fitted from 0 Hz upwards")
        # The slack admits a last point that rounding put just past fs / 2.
        if fs is not None and np.any(counted > np.asarray(fs)[..., None] * (0.5 + 1e-7)):
            raise ValueError(
                f"f reaches {counted.max():g}, above fs / 2 with fs={fs}: a real filter is fitted "
                "from 0 to fs / 2. Give f and fs in the same unit, or drop those samples"
            )
    return f, weights


def _counts(weights: AnyArray | None) -> np.ndarray | bool:
    return True if weights is None else np.asarray(weights) > 0


def _as_delay(delay: Any, H: AnyArray, unit: str) -> AnyArray | float | str:
    delay = checks.as_delay(delay, "H", H)
    if isinstance(delay, str) or not checks.is_readable(delay):
        return delay
    if not np.all(np.isfinite(delay)):
        raise ValueError(f"delay must be 'auto' or a finite number of {unit}, not {delay}")
    return delay if delay.ndim else delay.item()


def _check_magnitude(magnitude: AnyArray, weights: AnyArray | None, scale: str) -> None:
    """Refuse a mistake that every member shares; one bad member among others gets a status."""
    if not (checks.is_readable(magnitude) and checks.is_readable(weights) and magnitude.size):
        return
    counted = np.where(_counts(weights) & np.isfinite(magnitude), magnitude, np.nan)
    if np.any(counted < 0, axis=-1).all():
        raise ValueError("magnitude must be linear and not negative: convert dB by 10**(db / 20)")
    if scale == "db" and (np.any(counted == 0, axis=-1) & np.any(counted > 0, axis=-1)).all():
        raise ValueError(
            "magnitude holds 0, which has no value in dB: use scale='linear' or a floor"
        )
