"""The shape of the model that is sought, and the free numbers that stand for its poles."""

import dataclasses
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jaxprony._jax.storing import stored
from jaxprony._kernels.products import squared_modulus
from jaxprony._model.sections import Order, RealSections, Sections, sections_type, to_real

if TYPE_CHECKING:  # A criterion works on a problem, which says what its criterion is.
    from jaxprony._jobs.filters.criteria.contract import Criterion

_MEETING = 0.1
"""The gap at which two poles meet, over their distance from the unit circle. A wider one regroups
sooner, and more often in vain. By trial."""
_MOST_MEETINGS = 3
"""At one stop. Any others wait for the next."""


class Form(NamedTuple):
    """The static shape of the model that is sought."""

    nb: int
    na: int
    radius: float | None
    criterion: "Criterion"
    is_complex: bool = False
    fits_delay: bool = False
    """Whether the last pole parameter is a delay, in the unit of `Channel.lag`."""
    is_analog: bool = False
    unforced: str | None = None
    """For a plant, a "step" or an "impulse" with a numerator of its own, after the inputs'.

    Over the plant's poles, an impulse gives any initial state, and a step an offset as well.
    """
    is_plant: bool = False
    inputs: int = 1
    """Of a plant. Each has a numerator, and the output is the sum of their responses."""

    @property
    def forced(self) -> int:
        """How many of the coefficients are those of the inputs' numerators."""
        return self.inputs * (self.nb + 1)

    @property
    def coefficients(self) -> int:
        return self.forced + (max(self.nb, self.na) + 1 if self.unforced else 0)

    def filters(self, coefficients: Any) -> Any:
        """From a row for each channel, a numerator for each input of each."""
        return coefficients[:, : self.forced].reshape(-1, self.nb + 1)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class PoleSpace:
    traced_order: jax.Array | None
    """How many of the na poles are in use, if not all."""
    form: Form = dataclasses.field(metadata={"static": True})
    traced_zeros: jax.Array | None = dataclasses.field(default=None, kw_only=True)
    """The same for the nb zeros, unless nb - na is the true difference of the degrees."""

    @property
    def zeros(self) -> Order:
        if self.traced_zeros is not None:
            return self.traced_zeros
        return self.order + self.form.nb - self.form.na

    @property
    def order(self) -> Order:
        return self.form.na if self.traced_order is None else self.traced_order

    def sections(self, params: jax.Array) -> Sections:
        poles = params[:-1] if self.form.fits_delay else params
        kind = sections_type(self.form.is_complex)
        return self.masked(kind.from_parameters(poles, self.order, self.form.radius))

    def masked(self, sections: Sections) -> Sections:
        """With only as many poles and zeros in use as this space has."""
        return dataclasses.replace(sections, order=self.order, zeros=self.traced_zeros)

    def real_sections(self, params: jax.Array) -> RealSections:
        sections = self.sections(params)
        assert isinstance(sections, RealSections)
        return sections

    def parameters(self, roots: jax.Array, delay: jax.Array | float = 0.0) -> jax.Array:
        """Parameters for poles at `roots`, each first brought within the bound."""
        radius = self.form.radius
        if radius is not None:
            roots = roots / jnp.maximum(squared_modulus(roots), 1)
            # The gradient vanishes on the bound itself, so a pole put there could not leave.
            limit = radius - (1 - radius) / 100 if radius > 0.5 else 0.99 * radius
            roots = roots * (limit * jax.lax.rsqrt(jnp.maximum(squared_modulus(roots), limit**2)))
        sections = sections_type(self.form.is_complex).from_roots(roots, self.order)
        return self.with_delay(sections.parameters(radius), delay)

    def regrouped(self, params: jax.Array) -> tuple[jax.Array, jax.Array]:
        """The same poles, with real ones that have met put into one section, and whether any had.

        From different sections they cannot become a conjugate pair, and would stay as they are.
        """
        size = self.form.na
        if self.form.is_complex or size < 3:
            return params, jnp.array(False)
        roots, index = (
            jnp.pad(self.sections(params).roots(), (0, size % 2)),
            np.arange(size + size % 2),
        )
        is_free = (roots.imag == 0) & (index < self.order)
        may_meet = (
            (is_free & is_free[index ^ 1])[:, None] & is_free & (index[:, None] // 2 != index // 2)
        )

        def swap(_: int, x: jax.Array) -> jax.Array:
            own = jnp.where(is_free[index ^ 1], abs(x - x[index ^ 1]), jnp.inf)
            reach = jnp.minimum(own / 4, _MEETING * abs(1 - abs(x))) + jnp.finfo(x.dtype).tiny
            gaps = jnp.where(may_meet, abs(x[:, None] - x) / jnp.minimum(reach[:, None], reach), 1)
            first, second = jnp.divmod(jnp.argmin(gaps), len(x))
            swapped = jnp.where(
                index == first ^ 1, x[second], jnp.where(index == second, x[first ^ 1], x)
            )
            return jnp.where(jnp.min(gaps) < 1, swapped, x)

        real = jax.lax.fori_loop(0, _MOST_MEETINGS, swap, roots.real)
        pairs = jax.lax.complex(real, roots.imag).reshape(-1, 2)
        moved = RealSections.from_pairs(pairs, size, self.order).parameters(self.form.radius)
        is_moved = (real != roots.real).reshape(-1, 2).any(axis=1)[index[:size] // 2]
        return params.at[:size].set(jnp.where(is_moved, moved, params[:size])), is_moved.any()

    def real_sections_in(self, params: Float[np.ndarray, "members poles"]) -> np.ndarray:
        """On the host: how many of each member's bounded sections have real poles, or nearly.

        By `bounded_margins`, a1^2 >= 4 a2 is cos^2(first) (1 + cos(second))^2 >= 4 cos(second).
        """
        size, order = self.form.na * (not self.form.is_complex), np.reshape(self.order, (-1, 1))
        angles, starts = np.pad(params[:, :size], ((0, 0), (0, size % 2))), np.arange(0, size, 2)
        first, second = np.cos(angles[:, ::2]), np.cos(angles[:, 1::2])
        is_real = (first * (1 + second)) ** 2 + 100 * np.finfo(params.dtype).eps >= 4 * second
        return np.sum((starts < order) & (is_real | (starts + 1 == order)), axis=1)

    def with_delay(self, poles: jax.Array, delay: jax.Array | float) -> jax.Array:
        return jnp.append(poles, jnp.asarray(delay, poles.dtype)) if self.form.fits_delay else poles

    def local_change(self, params: jax.Array, moved: jax.Array) -> jax.Array:
        """The weights of `pole_rows` that take each section from `params` to `moved`."""
        change = self.sections(params).change_to(self.sections(moved).values)
        return self.with_delay(to_real(change.T.reshape(-1)[: self.form.na]), (moved - params)[-1])

    def places(self) -> tuple[np.ndarray, np.ndarray]:
        """For each pole parameter, its section and its slot (0 or 1) there. A delay is alone."""
        na = self.form.na
        if self.form.is_complex:
            slot, section = np.divmod(np.arange(2 * na), max(na, 1))
            return section, slot
        return np.divmod(np.r_[np.arange(na), np.full(int(self.form.fits_delay), 2 * na + 2)], 2)

    def slots(self, real: Any) -> jax.Array:
        """Two directions, which each move one slot of every section."""
        return jnp.asarray(self.places()[1] == np.arange(2)[:, None], real)

    def by_section(self, along: Callable[[jax.Array], Any], real: Any) -> Any:
        """The matrices of linear maps in which sections do not interact, from two calls."""
        section, slot = self.places()
        return jax.tree.map(
            lambda x: jnp.where(
                section[:, None] == section, jnp.where(slot, x[1, :, None], x[0, :, None]), 0
            ),
            jax.vmap(along)(self.slots(real)),
        )

    def expansion(
        self, terms: Callable[[jax.Array], jax.Array], params: jax.Array
    ) -> tuple[jax.Array, jax.Array, jax.Array]:
        """The value, gradient and Hessian of a sum of `terms`, which has one for each section."""
        (section, slot), ways = self.places(), self.slots(params.dtype)

        def along(function: Callable[[jax.Array], Any], at: jax.Array) -> Any:
            return jax.vmap(lambda way: jax.jvp(function, (at,), (way,)), out_axes=(None, 0))(ways)

        (values, slopes), (_, bends) = along(lambda at: along(terms, at), params)
        is_own = section[:, None] == np.arange(len(values))
        grad = jnp.sum(is_own * slopes[slot], axis=1)
        rows = jnp.sum(is_own * bends[:, slot], axis=2)[slot]
        return jnp.sum(values), grad, jnp.where(section[:, None] == section, rows, 0)

    def bending(self, params: jax.Array, grad: jax.Array) -> jax.Array:
        """What the parameters' curved paths add to the Hessian of a function of real sections.

        By `bounded_margins`, their second derivatives are multiples of their first.
        """
        section, slot = self.places()
        if self.form.radius is None:
            return jnp.zeros((len(params),) * 2, params.dtype)
        sine, cosine = stored((jnp.sin(params / 2), jnp.cos(params / 2)))
        own = grad * (cosine**2 - sine**2) / jnp.where(sine == 0, 1, 2 * sine * cosine)
        across = jnp.where(
            (section[:, None] == section) & (slot[:, None] < slot),
            -grad[:, None] * (sine / cosine),
            0,
        )
        return jnp.diag(jnp.where(section <= self.form.na, own, 0)) + across + across.T

    def bending_at_bound(self, params: jax.Array, grad: jax.Array) -> jax.Array:
        """The curvature that the bound gives an objective which pushes poles against it.

        Poles stop moving with their parameters there, so Gauss-Newton alone would see none.
        """
        section, _ = self.places()
        together = (section[:, None] == section) & (section <= self.form.na)
        if self.form.radius is None:
            return jnp.zeros(together.shape, params.dtype)
        if self.form.is_complex:
            size, push = (jnp.sum(together * x, axis=1) for x in (params**2, params * grad))
            slope, bend = (1 - size) * size, -2 * push * size**2
            shape = together * jnp.outer(params, params)
        else:
            slope, bend = jnp.sin(params), grad * jnp.cos(params) ** 3
            shape = together & np.eye(len(params), dtype=bool)
        return shape * jnp.maximum(bend / jnp.where(slope == 0, 1, slope), 0)
