"""How work is laid out on each kind of device. A layout knows none of the methods."""

from jaxprony._jax.platforms import on_accelerator
from jaxprony._solver.layouts import accelerator, cpu
from jaxprony._solver.layouts.layout import Layout, Work

__all__ = ["Layout", "Work", "layout"]


def layout() -> Layout:
    """That of the platform for which the program is being traced."""
    return accelerator.LAYOUT if on_accelerator() else cpu.LAYOUT
