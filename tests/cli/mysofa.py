"""A SOFA file as libmysofa reads it. The structures are those of its header, mysofa.h."""

import ctypes
import ctypes.util
from ctypes import POINTER, Structure, c_char_p, c_float, c_int, c_uint

import numpy as np

LIBRARY = ctypes.util.find_library("mysofa")
_SIZES = "ICRENM"
_ARRAYS = (
    *("ListenerPosition", "ReceiverPosition", "SourcePosition", "EmitterPosition"),
    *("ListenerUp", "ListenerView", "Data.IR", "Data.SamplingRate", "Data.Delay"),
)


class Attribute(Structure):
    pass


class Array(Structure):
    _fields_ = (
        ("values", POINTER(c_float)),
        ("elements", c_uint),
        ("attributes", POINTER(Attribute)),
    )


class Variable(Structure):
    pass


Attribute._fields_ = ("next", POINTER(Attribute)), ("name", c_char_p), ("value", c_char_p)
Variable._fields_ = ("next", POINTER(Variable)), ("name", c_char_p), ("value", POINTER(Array))


class Hrtf(Structure):
    _fields_ = (
        *((name, c_uint) for name in _SIZES),
        *((name, Array) for name in _ARRAYS),
        ("attributes", POINTER(Attribute)),
        ("variables", POINTER(Variable)),
    )


def _linked(pointer):
    while pointer:
        yield pointer.contents
        pointer = pointer.contents.next


def load(path):
    """Its dimensions, flat arrays and global attributes, by name."""
    library, error = ctypes.CDLL(LIBRARY), c_int()
    library.mysofa_load.restype = POINTER(Hrtf)
    loaded = library.mysofa_load(str(path).encode(), ctypes.byref(error))
    assert loaded and error.value == 0, f"libmysofa's error {error.value}"
    hrtf = loaded.contents
    arrays = {name: getattr(hrtf, name) for name in _ARRAYS}
    arrays |= {one.name.decode(): one.value.contents for one in _linked(hrtf.variables)}
    found = {name: getattr(hrtf, name) for name in _SIZES}
    found |= {name: np.array(x.values[: x.elements], np.float32) for name, x in arrays.items()}
    found |= {one.name.decode(): (one.value or b"").decode() for one in _linked(hrtf.attributes)}
    library.mysofa_free(loaded)
    return found
