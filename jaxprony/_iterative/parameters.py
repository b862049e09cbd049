"""The shape of the model that is sought, and the free numbers that stand for its poles."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxprony._kernels.products import squared_modulus
from jaxprony._model.sections import Order, Sections, sections_type, to_real


class Form(NamedTuple):
    """The static shape of the model that is sought."""

    nb: int
    na: int
    radius: float | None
    is_complex: bool
    magnitude_scale: str | None
    """"db" or "linear" where only magnitudes are wanted."""
    fits_delay: bool
    """Whether the last pole parameter is a delay in samples."""
    is_analog: bool


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class PoleSpace:
    traced_order: jax.Array | None
    """How many of the na poles are in use, if not all."""
    form: Form = dataclasses.field(metadata={"static": True})

    @property
    def order(self) -> Order:
        return self.form.na if self.traced_order is None else self.traced_order

    def sections(self, params: jax.Array) -> Sections:
        poles = params[:-1] if self.form.fits_delay else params
        kind = sections_type(self.form.is_complex)
        return kind.from_parameters(poles, self.order, self.form.radius)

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
