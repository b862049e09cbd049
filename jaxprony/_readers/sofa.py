"""SOFA (AES69): impulse responses with their delays, and transfer functions."""

import numpy as np

from jaxprony._readers import limits
from jaxprony._readers.contents import Contents, Members, Stored, load
from jaxprony._readers.options import ReadOptions, option
from jaxprony._readers.variables import Arrays


def interpret(arrays: Arrays, data_type: str, options: ReadOptions) -> Contents:
    # Since SOFA 2.0, emitters follow the samples: (M, R, N, E). FIRE has (M, R, E, N).
    axis = -1 if data_type == "FIRE" else 2
    if "Data.IR" in arrays:
        return _impulse_responses(arrays, axis, options)
    if not {"Data.Real", "Data.Imag", "N"} <= set(arrays):
        raise ValueError(
            f"this SOFA file (of type {data_type or 'unknown'}) holds neither Data.IR nor "
            "Data.Real and Data.Imag; links to other files are not followed"
        )
    real, imag = _responses(arrays, "Data.Real"), _responses(arrays, "Data.Imag")
    if real.shape != imag.shape or arrays["N"].shape != (real.shape[axis],):
        raise ValueError("Data.Real, Data.Imag and the frequencies N differ in size")
    H = Stored(real.shape, np.dtype(complex), lambda box: real[box] + 1j * imag[box])
    return Contents(Members(H, axis), "SOFA transfer functions", f=_small(arrays, "N"))


def _impulse_responses(arrays: Arrays, axis: int, options: ReadOptions) -> Contents:
    contents = Contents(Members(_responses(arrays, "Data.IR"), axis), "SOFA Data.IR")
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
