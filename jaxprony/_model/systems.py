"""State equations, and one member as a system of scipy.signal or python-control.

The states are those of the model's own basis, so no polynomial is formed and no root is sought.
A signal here is a linear form: its weights on all the states, and last on the input.
"""

import math
import warnings
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import numpy as np

from jaxprony import _checks as checks
from jaxprony._batch import Operand, map_in_numpy
from jaxprony._kernels.recursion import Cells
from jaxprony._model import basis, model_methods
from jaxprony._model.sections import RealSections

if TYPE_CHECKING:
    import control
    from scipy import signal

    from jaxprony._model.model import Model

_LONGEST_DELAY = 4096
"""In samples. Each is a state, and the state matrix is dense: 134 MB at this size."""
_THIRAN_ORDER = 16
"""A higher order holds the phase nearer to fs / 2, with a denominator that is worse conditioned. By
trial."""
_WITHOUT_DELAY = "Model.from_sos(model.sos(), model.fs) is the filter without it"


def to_scipy(model: "Model") -> "signal.lti | signal.dlti":
    from scipy import signal

    check_convertible(model, "to_scipy")
    if not model.is_analog:
        return signal.dlti(*matrices(model), dt=1 / float(model.fs))
    return signal.lti(*(model.zpk() if model.nb > model.na else matrices(model)))


def python_control() -> Any:
    try:
        import control
    except ImportError:
        raise ImportError("to_control needs python-control: pip install control") from None
    return control


def to_control(model: "Model") -> "control.StateSpace | control.TransferFunction":
    control = python_control()
    check_convertible(model, "to_control")
    if model.is_analog and model.nb > model.na:
        return control.tf(*map(np.asarray, model.ba()), 0)
    return control.ss(*matrices(model), 0 if model.is_analog else 1 / float(model.fs))


def state_space(model: "Model") -> tuple[Any, ...]:
    if np.iscomplexobj(model._numerator):
        raise ValueError("state_space gives real matrices, but this filter is complex: use zpk()")
    if model.is_analog and model.nb > model.na:
        raise ValueError("with more zeros than poles there is no state space: use pole_residue()")
    leaves, structure = jax.tree.flatten(model._map(_parts))
    size, axes = max(model.nb, model.na), len(model.shape)
    shapes = (size, size), (size, 1), (1, size), (1, 1)

    def of_member(numerator: np.ndarray, fs: float, *leaves: np.ndarray) -> tuple[np.ndarray, ...]:
        parts = jax.tree.unflatten(structure, leaves)
        return _realised(parts, numerator, model.na, 2 * fs if model.is_analog else None, 0)

    return map_in_numpy(
        of_member,
        [
            Operand(model._numerator),
            Operand(model.fs, 0),
            *(Operand(x, x.ndim - axes) for x in leaves),
        ],
        tuple(jax.ShapeDtypeStruct(shape, model._numerator.dtype) for shape in shapes),
        "state_space has no derivatives: use pole_residue(), zpk() or sos()",
    )


def check_convertible(model: "Model", call: str) -> None:
    if model.shape:
        index = ", ".join("0" * len(model.shape))
        raise ValueError(
            f"{call} takes one filter, but the model is a batch of shape {model.shape}: index "
            f"it, as in model[{index}].{call}()"
        )
    if any(map(checks.is_traced, jax.tree.leaves(model))):
        raise TypeError(f"{call} needs values: return the model from jit, and call it outside")
    if np.iscomplexobj(model._numerator):
        raise ValueError(
            f"{call} takes a real filter, since that library's simulations drop imaginary parts: "
            "use model.filter(u), or scipy.signal.sosfilt with model.sos()"
        )
    delay = float(model.delay)
    if model.is_analog and delay:
        raise ValueError(f"{call} cannot give an analog system a delay: use model.state_space()")
    if not 0 <= round(delay, 9) <= _LONGEST_DELAY:
        why = "is not causal" if delay < 0 else f"is above the limit of {_LONGEST_DELAY}"
        raise ValueError(f"{call}: a delay of {delay:g} samples {why}; {_WITHOUT_DELAY}")


class _Parts(NamedTuple):
    """A member's sections in the roles that `basis.layout` gives them."""

    front: Cells
    front_margins: jax.Array
    cascade: Cells


def _parts(one: model_methods.Member) -> _Parts:
    plan = basis.layout(one.sections, len(one.numerator) - 1)
    return _Parts(
        basis.select(basis.all_pole(one.sections), plan.in_front),
        one.sections.values[plan.in_front],
        basis.select(one.sections.cells(), plan.in_cascade),
    )


class _GrowingSystem:
    """State equations that grow by a section at a time."""

    def __init__(self, size: int) -> None:
        self.equations = np.zeros((size, size + 1))
        """[A B]: each state's next value, or its derivative."""
        self.input, self._used = np.eye(1, size + 1, size)[0], 0

    def add(self, a: Any, b: Any, source: np.ndarray) -> np.ndarray:
        """The new states x of x' = a x + b source."""
        states = np.eye(len(b), len(self.input), self._used)
        self.equations[self._used : self._used + len(b)] = a @ states + np.outer(b, source)
        self._used += len(b)
        return states

    def delayed(self, source: np.ndarray) -> np.ndarray:
        return self.add(np.zeros((1, 1)), np.ones(1), source)[0]

    def advanced(self, states: np.ndarray) -> np.ndarray:
        """Signals without a direct term, times z or s."""
        return states[..., :-1] @ self.equations


def matrices(model: "Model") -> tuple[np.ndarray, ...]:
    exact = jax.tree.map(lambda x: np.asarray(x, float), model._replace(delay=0))
    unit = 2 * float(model.fs) if model.is_analog else None
    parts = jax.tree.map(np.asarray, exact._map(_parts))
    return _realised(parts, exact._numerator, model.na, unit, round(float(model.delay), 9))


def _realised(
    parts: _Parts, numerator: np.ndarray, na: int, unit: float | None, delay: float
) -> tuple[np.ndarray, ...]:
    """A, B, C and D, with max(nb, na) states and the delay's. An analog s is in `unit` rad/s."""
    nb, count = len(numerator) - 1, (na + 1) // 2
    system = _GrowingSystem(max(nb, na) + math.ceil(delay))
    source = _delayed(system, delay)
    plan = basis.layout(RealSections(np.ones((count, 3)), na, na), nb)  # type: ignore[arg-type]
    # An odd degree ends in a section of one state.
    sizes = np.minimum(na - 2 * np.arange(count), 2)
    if unit:
        rows = _analog_front(system, source, parts, sizes[plan.in_front], plan.delays)
    else:
        rows = _digital_front(system, source, parts, sizes[plan.in_front], plan.delays)
    source = rows[-1]
    for index, size in enumerate(sizes[plan.in_cascade]):
        a, b, c, d = _cell(parts.cascade, index, size)
        if unit:
            # With z = (1 + s) / (1 - s), the states are x = v - k u, where v' = f v + (k - f k) u.
            f, k = (np.linalg.solve(np.eye(size) + a, x) for x in (a - np.eye(size), b))
            states = system.add(f, k - f @ k, source) - np.outer(k, source)
        else:
            states = system.add(a, b, source)
        rows, source = [*rows, *states], c @ states + d * source
    output = (numerator @ rows)[None]
    equations = system.equations * (unit or 1)
    return equations[:, :-1], equations[:, -1:], output[:, :-1], output[:, -1:]


def _cell(cells: Cells, index: int, size: int) -> tuple[np.ndarray, ...]:
    a, b, c, d = (np.asarray(part[..., index]) for part in cells)
    return a[:size, :size], b[:size], c[:size], d


def _digital_front(
    system: _GrowingSystem, source: np.ndarray, parts: _Parts, sizes: np.ndarray, delays: int
) -> list[np.ndarray]:
    """The output of the all-pole sections, delayed by 0 to `delays` samples."""
    for index, size in enumerate(sizes):
        a, b, c, d = _cell(parts.front, index, size)
        states = system.add(a, b, source)
        source = c @ states + d * source
    if len(sizes) and delays:  # An all-pole section's states already hold its last output.
        return [source, np.linalg.lstsq(np.c_[a, b].T, np.r_[c, d])[0] @ states]
    rows = [source]
    for _ in range(delays):
        rows.append(system.delayed(rows[-1]))
    return rows


def _analog_front(
    system: _GrowingSystem, source: np.ndarray, parts: _Parts, sizes: np.ndarray, delays: int
) -> list[np.ndarray]:
    """The same in s, where such a section is g / (M s^2 + 2 Q s + P) or g / (M s + P)."""
    for size, gain, margins in zip(sizes, parts.front.d, parts.front_margins, strict=True):
        plus, _, damping = margins / margins[1]
        scale = np.sqrt(abs(plus)) or 1.0
        if size == 1:
            a, b = [[-plus]], [1.0]
        else:
            a, b = [[0, scale], [-plus / scale, -2 * damping]], [0, 1 / scale]
        source = system.add(np.array(a), np.array(b) * gain / margins[1], source)[0]
    if not delays:
        return [source]
    slope = system.advanced(source)  # The sections took one factor 1 / (1 + s) too many.
    return [source + slope, source - slope]


def _delayed(system: _GrowingSystem, delay: float) -> np.ndarray:
    """The input, that many samples late. A fraction takes the allpass of Thiran (1971)."""
    source, order = system.input, min(math.ceil(delay), _THIRAN_ORDER) * (delay % 1 > 0)
    for _ in range(math.ceil(delay) - order):
        source = system.delayed(source)
    if not order:
        return source
    # a[k + 1] / a[k] = (N - k)(N - k - D) / ((k + 1)(k + 1 + D)), for order N and delay D.
    own, k = delay - math.ceil(delay) + order, np.arange(order)
    a = np.cumprod(np.r_[1, (order - k) * (order - k - own) / ((k + 1) * (k + 1 + own))])
    angle = np.linspace(0, np.pi, 501)
    allpass = np.polyval(a[::-1], np.exp(1j * angle)) / np.polyval(a, np.exp(1j * angle))
    good = np.cumprod(abs(allpass - np.exp(-1j * angle * own)) <= 0.01).sum() - 1
    warnings.warn(
        f"a delay of {delay:g} samples has no exact system: an allpass stands in for it, with the "
        f"right gain, and a phase within 0.01 rad up to {good / 1000:g} fs",
        RuntimeWarning,
        stacklevel=6,
    )
    state = np.eye(order, k=-1)
    state[0] = -a[1:]
    states = system.add(state, np.eye(order)[0], source)
    return (a[-2::-1] - a[-1] * a[1:]) @ states + a[-1] * source
