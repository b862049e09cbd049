"""What `fit_network` returns."""

from types import EllipsisType
from typing import Any

import jax
import numpy as np

from jaxprony._arrays import AnyArray
from jaxprony._jobs.filters.fit_result import Fit
from jaxprony._model.model import Model
from jaxprony._model.ports import netlist
from jaxprony._model.ports.matrix import Ports
from jaxprony._model.ports.passivity import map_ports, ports_of
from jaxprony._targets.mixed_mode import ModeOrder

OF_ENTRIES = ("order", "network_error_db", "free_error_db", "z0", "modes")
"""Every entry holds its network's values, so that a `NetworkFit` is indexed like any `Fit`."""


class NetworkFit(Fit):
    """A `Fit` of S-parameters, whose model has the shape (..., ports, ports)."""

    _fields = (*Fit._fields, "free_model", *(f"_{name}" for name in OF_ENTRIES))
    free_model: Model
    """The model before passivity was enforced."""
    _order: AnyArray
    _network_error_db: AnyArray
    _free_error_db: AnyArray
    _z0: AnyArray
    _modes: AnyArray
    """The `ModeOrder.pins` of each entry's row, on a last axis."""

    def __init__(self) -> None:
        raise TypeError("a NetworkFit comes from fit_network or load_results")

    @classmethod
    def _of(cls, fit: Fit, free_model: Model, **fields: Any) -> "NetworkFit":
        own = {f"_{name}": fields[name] for name in OF_ENTRIES}
        return cls._extending(fit, free_model=free_model, **own)

    @property
    def order(self) -> AnyArray:
        """How many poles each network has."""
        return _of_network(self._order)

    @property
    def network_error_db(self) -> AnyArray:
        """The squared error of all a network's entries over their energy; 0 where not `ok`."""
        return _of_network(self._network_error_db)

    @property
    def free_error_db(self) -> AnyArray:
        """That of `free_model`."""
        return _of_network(self._free_error_db)

    @property
    def z0(self) -> AnyArray:
        """Each port's reference impedance in ohms, or NaN if the data has no real one."""
        return self._z0[..., 0] if np.ndim(self._z0) > 1 else self._z0

    def state_space(self) -> tuple[AnyArray, AnyArray, AnyArray, AnyArray]:
        """Each whole network's real A, B, C and D in rad/s, with the states of each input port."""
        ports, real = self._ports(), self.model._numerator.dtype
        size = ports * self.model.na
        shapes = (size, size), (size, ports), (ports, size), (ports, ports)
        like = tuple(jax.ShapeDtypeStruct(shape, real) for shape in shapes)
        return map_ports(Ports.state_space, self.model, like)

    def to_spice(self, name: str = "network") -> str:
        """One network as the text of `.subckt NAME p1 ... pN`, with ports against node 0.

        The pins of a mixed-mode network are its single-ended ports.
        """
        self._ports()
        if len(self.model.shape) > 2:
            raise ValueError("to_spice takes one network: index the batch, as in net[0].to_spice()")
        if not np.all(self.ok):
            raise ValueError("this network could not be fitted: see its status")
        z0, modes = np.asarray(self.z0, float), ModeOrder(np.asarray(self._modes)[:, 0])
        return netlist.subcircuit(name, ports_of(self.model), z0, modes)

    def _ports(self) -> int:
        shape = self.model.shape
        if len(shape) < 2 or shape[-1] != shape[-2]:
            raise ValueError(f"these entries, of shape {shape}, are not whole networks")
        return shape[-1]


def _of_network(entries: AnyArray) -> AnyArray:
    first: tuple[EllipsisType | int, ...] = (..., *(0,) * min(np.ndim(entries), 2))
    return entries[first][()]
