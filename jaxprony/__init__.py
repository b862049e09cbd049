"""Fit stable IIR filters and sums of exponentials to thousands of responses at once."""

import lazy_loader

from jaxprony._version import __version__ as __version__

# The names in __init__.pyi load on first use, so that `jaxprony --help` does not wait for JAX.
__getattr__, __dir__, _names = lazy_loader.attach_stub(__name__, __file__)
# `from jaxprony import *` must not shadow a user's `plot` or `signal`.
__all__ = [name for name in _names if name not in ("matlab", "plot", "signal", "__version__")]
