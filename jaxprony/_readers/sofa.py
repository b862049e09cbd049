"""SOFA (AES69): impulse responses and filters with their delays, and transfer functions."""

from collections.abc import Callable

import numpy as np

from jaxprony._readers import limits, places
from jaxprony._readers.contents import Arrays, Contents, Members, Stored, load
from jaxprony._readers.labels import label_of
from jaxprony._readers.options import ReadOptions, option
from jaxprony._readers.units import Column, hertz

_SILENT = 1e-12
"""How far the slowest pole of a file's filters decays within their impulse responses. Less decay
gives shorter ones, whose cut shows in a close fit. By trial."""
_SHORTEST = 2**9
"""In samples. Quick filters share this length, and leave a fit enough equations. By trial."""
_LONGEST = 2**18
"""A pole near the circle would ask for any length. This is 2 MB a response, and cuts it off."""


def interpret(arrays: Arrays, text: Callable[[str, str], str], options: ReadOptions) -> Contents:
    """`text(variable, attribute)` gives an attribute, and the file's own for the variable ""."""
    contents = _samples(arrays, text("", "DataType"), options)
    given = [
        name for name in places.VARIABLES if name in arrays and arrays[name].dtype.kind in "iuf"
    ]
    if "SourcePosition" in given:
        positions = {name: _small(arrays, name) for name in given}
        contents.places = places.places_of(positions, text, contents.samples.batch)
    return contents


def _samples(arrays: Arrays, data_type: str, options: ReadOptions) -> Contents:
    # Since SOFA 2.0, emitters follow the samples: (M, R, N, E). FIRE has (M, R, E, N).
    axis = -1 if data_type == "FIRE" else 2
    if "Data.IR" in arrays:
        members = Members(_responses(arrays, "Data.IR"), axis)
        return _impulse_responses(members, "Data.IR", arrays, options)
    if "Data.SOS" in arrays:
        return _impulse_responses(Members(_filtered(arrays)), "Data.SOS", arrays, options)
    if not {"Data.Real", "Data.Imag", "N"} <= set(arrays):
        raise ValueError(
            f"this SOFA file (of type {data_type or 'unknown'}) holds no Data.IR, Data.SOS, or "
            "Data.Real and Data.Imag; links to other files are not followed"
        )
    real, imag = _responses(arrays, "Data.Real"), _responses(arrays, "Data.Imag")
    if real.shape != imag.shape or arrays["N"].shape != (real.shape[axis],):
        raise ValueError("Data.Real, Data.Imag and the frequencies N differ in size")
    H = Stored(real.shape, np.dtype(complex), lambda box: real[box] + 1j * imag[box])
    contents = Contents(Members(H, axis), "SOFA transfer functions")
    frequencies = Column(_small(arrays, "N"), label_of("N", "Hz"))
    contents.f = hertz(frequencies, options, None, contents.notes)
    if options.magnitude_unit in ("linear", "real-imag"):
        contents.notes.applied.add("magnitude_unit")
    return contents


def _filtered(arrays: Arrays) -> Stored:
    """The impulse responses of Data.SOS, which holds b0 b1 b2 a0 a1 a2 section by section."""
    from scipy.signal import sosfilt

    shape = _responses(arrays, "Data.SOS").shape
    if len(shape) != 3 or shape[2] % 6 or not shape[2]:
        raise ValueError(f"Data.SOS has shape {shape}, and not six numbers for each section")
    sections = _small(arrays, "Data.SOS").reshape(*shape[:2], shape[2] // 6, 6)
    sections /= sections[..., 3:4].copy()
    length = _ringing_length(sections)

    def read(box: tuple[slice, ...]) -> np.ndarray:
        chosen, impulse = sections[box[:2]], 1.0 * (np.arange(box[2].stop) == 0)
        h = np.full((*chosen.shape[:2], len(impulse[box[2]])), np.nan)
        for place in np.ndindex(chosen.shape[:2]):
            if np.isfinite(chosen[place]).all():
                h[place] = sosfilt(chosen[place], impulse)[box[2]]
        return h

    return Stored((*shape[:2], length), np.dtype(float), read)


def _ringing_length(sections: np.ndarray) -> int:
    """The power of two by which every stable filter has died away."""
    a1, a2 = sections[..., 4], sections[..., 5]
    spread = np.sqrt(a1**2 - 4 * a2 + 0j)
    radii = np.maximum(abs(a1 + spread), abs(a1 - spread)) / 2
    slowest = radii[radii < 1].max(initial=_SILENT)
    needed = 2 * sections.shape[2] + np.log(_SILENT) / np.log(slowest)
    return int(np.clip(2 ** np.ceil(np.log2(needed)), _SHORTEST, _LONGEST))


def _impulse_responses(
    members: Members, name: str, arrays: Arrays, options: ReadOptions
) -> Contents:
    contents = Contents(members, f"SOFA {name}")
    if options.variable == name:
        contents.notes.applied.add("variable")
    rates = np.unique(_small(arrays, "Data.SamplingRate") if "Data.SamplingRate" in arrays else 0)
    if len(rates) == 1 and 0 < rates[0] < np.inf:
        contents.fs = float(rates[0])
    elif options.fs is None:
        raise ValueError(f"Data.SamplingRate is not one positive rate: pass {option('fs')}")
    if "Data.Delay" in arrays and (delay := _small(arrays, "Data.Delay")).any():
        shape = contents.samples.shape
        if not np.isfinite(delay).all():
            raise ValueError("Data.Delay is not finite")
        if delay.ndim == 2 and len(shape) == 3:
            delay = delay[..., None]
        try:
            contents.delay = np.broadcast_to(delay, shape)
        except ValueError:
            raise ValueError(f"Data.Delay has shape {delay.shape}, not {shape}") from None
        contents.notes.append(f"Data.Delay of {delay.min():g} to {delay.max():g} samples")
    return contents


def _responses(arrays: Arrays, name: str) -> Stored | np.ndarray:
    array = arrays[name]
    if len(array.shape) not in (3, 4) or array.dtype.kind not in "iuf":
        raise ValueError(f"{name} is not numbers by measurement, receiver and sample")
    return array


def _small(arrays: Arrays, name: str) -> np.ndarray:
    if arrays[name].dtype.kind not in "iuf":
        raise ValueError(f"{name} does not hold numbers")
    limits.check_memory(name, 8 * int(np.prod(arrays[name].shape, dtype=float)))
    return load(arrays[name]).astype(float)
