"""Whether a network's model is passive, and where it is not."""

from collections.abc import Callable
from typing import Any, ClassVar

import jax
import numpy as np

from jaxprony import _checks as checks
from jaxprony._arrays import AnyArray
from jaxprony._batch import Operand, map_in_numpy
from jaxprony._limits import check_network_order
from jaxprony._model import model_methods
from jaxprony._model.model import Model
from jaxprony._model.ports import matrix, singular_peaks
from jaxprony._model.ports.matrix import Ports
from jaxprony._pytree import Record

HIGHEST_PASSIVE = 1 + 1e-9
"""A lossless network lies on 1, and rounding puts it on either side. More slack would pass one that
is truly active. By trial."""


class Passivity(Record):
    """The result of `passivity`, with one entry for each network."""

    _fields: ClassVar[tuple[str, ...]] = ("passive", "worst", "_bands")
    passive: AnyArray
    worst: AnyArray
    """The highest singular value at any frequency. It is infinite for an unstable model."""
    _bands: AnyArray

    def __init__(self, passive: AnyArray | bool, worst: AnyArray | float, bands: AnyArray) -> None:
        self._set(passive=passive, worst=worst, _bands=bands)

    @property
    def bands(self) -> Any:
        """Rows (low, high) in Hz within which the model is active. The last may end at infinity.

        A batch has nested lists of them.
        """
        if checks.is_traced(self._bands):
            raise TypeError("how many bands there are depends on the data: read them outside jit")

        def listed(rows: np.ndarray) -> Any:
            return rows[~np.isnan(rows[:, 0])] if rows.ndim == 2 else list(map(listed, rows))

        return listed(np.asarray(self._bands))


def passivity(model: Any) -> Passivity:
    """Test S-parameter models for passivity at every frequency from 0 Hz to infinity.

    A stable network is passive if no singular value of S(j w) passes 1, here by more than 1e-9.
    The frequencies at which one crosses that level are eigenvalues of its Hamiltonian.

    Args:
        model: an analog `Model` of shape (..., ports, ports), or a fit that has one.

    Returns:
        `.passive`, `.worst` and `.bands`.
    """
    model = getattr(model, "model", model)
    if not isinstance(model, Model):
        raise TypeError(f"passivity takes a Model, not {type(model).__name__}: fit the data first")
    if not model.is_analog:
        raise ValueError("passivity is for analog models, and this one is digital")
    matrix.check_square("passivity", model.shape)
    size, real = max(model.nb, model.na), model._numerator.dtype
    check_network_order("the model's order", size, model.shape[-1])
    room = size * model.shape[-1] + 2

    def of_network(ports: Ports) -> Passivity:
        worst, bands = examine(ports)
        if len(bands) > room:  # Only skewed delays make so many. The last takes in the rest.
            bands = np.r_[bands[: room - 1], [[bands[room - 1, 0], bands[-1, 1]]]]
        bands = np.pad(bands, [(0, room - len(bands)), (0, 0)], constant_values=np.nan)
        return Passivity(worst <= HIGHEST_PASSIVE, worst, bands)

    shapes: Any = ((), bool), ((), real), ((room, 2), real)
    like: list[Any] = [jax.ShapeDtypeStruct(*x) for x in shapes]
    return map_ports(of_network, model, Passivity(*like))


def examine(ports: Ports) -> tuple[float, np.ndarray]:
    """The highest gain, and the active bands in Hz."""
    if not all(np.isfinite(x).all() for x in (ports.numerators, ports.delays, ports.poles())):
        return np.nan, np.zeros((0, 2))
    scan = singular_peaks.with_highest(
        ports, singular_peaks.Scan.of(ports, singular_peaks.grid(ports))
    )
    worst, bands = scan.gains.max(), np.zeros((0, 2))
    if worst > HIGHEST_PASSIVE:
        scan = singular_peaks.complete(ports, scan, HIGHEST_PASSIVE)
        bands = singular_peaks.bands(ports, scan, HIGHEST_PASSIVE) / (2 * np.pi)
    is_bounded = all(basis.is_stable for basis in ports.bases) and not ports.growth
    return worst if is_bounded else np.inf, bands


def map_ports(function: Callable[[Ports], Any], model: Model, like: Any) -> Any:
    """`function` of each network in `model`, with results like those of `map_in_numpy`."""
    operands, growth = _operands(model)
    return map_in_numpy(
        lambda *arrays: function(Ports.of(*arrays)._replace(growth=growth)),
        operands,
        like,
        matrix.NO_GRADIENT,
    )


def ports_of(model: Model) -> Ports:
    """Of a model that is one network."""
    operands, growth = _operands(model)
    return Ports.of(*(np.asarray(x.value) for x in operands))._replace(growth=growth)


def _operands(model: Model) -> tuple[list[Operand], int]:
    size, growth = max(model.nb, model.na), max(model.nb - model.na, 0)
    sections, numerators = model._sections, model._numerator
    if model.nb != model.na:
        # Read as digital, a model's surplus zeros are without their factors 1 + s.
        own = model._replace(is_analog=not growth)
        sections, numerators = own._map(
            model_methods.padded, nb=size, na_new=size, is_complex=False
        )
    rates = model.fs * np.ones(model.shape, getattr(model.fs, "dtype", float))
    arrays = (sections, 4), (numerators, 3), (rates, 2), (model.delay, 2)
    return [Operand(*one) for one in arrays], growth
