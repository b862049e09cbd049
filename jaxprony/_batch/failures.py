"""What to change when a device cannot run a program."""

import contextlib
import re
from collections.abc import Iterator

import jax
import numpy as np

from jaxprony._batch.mapped import Mapped

_OUT_OF_MEMORY = re.compile(r"RESOURCE_EXHAUSTED|[Oo]ut of memory")
_DOUBLE = re.compile(r"(?i)\b(f64|c128|float64|complex128|x64|double)\b")
_UNSUPPORTED = re.compile(r"(?i)unimplemented|not implemented|not support|unsupported|legalize")
_ON_THE_CPU = "set JAX_PLATFORMS=cpu to use the CPU"


@contextlib.contextmanager
def explained(mapped: Mapped) -> Iterator[None]:
    """The error keeps its type, and the device's own words follow the advice."""
    try:
        yield
    except jax.errors.JaxRuntimeError as error:
        said, is_double = str(error), mapped.precision == np.float64
        if _OUT_OF_MEMORY.search(said):
            advice = (
                "RESOURCE_EXHAUSTED: the device is out of memory, and one member needs about "
                f"{mapped.member_bytes / 1e6:.3g} MB: pass a smaller batch, fewer samples"
                + ", float32 data" * is_double
                + " or a lower order, or free other arrays"
                + f", or {_ON_THE_CPU}" * (jax.default_backend() != "cpu")
            )
        elif is_double and _DOUBLE.search(said) and _UNSUPPORTED.search(said):
            advice = (
                "the device has no float64: pass float32 data (on the command line, "
                f"--precision single), or {_ON_THE_CPU}"
            )
        else:
            raise
        raise jax.errors.JaxRuntimeError(f"{advice}. The device said: {said}") from error
