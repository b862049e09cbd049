"""One fit as the methods see it: clean, scaled data in a domain, whatever the target was."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxprony._kernels.products import squared_modulus
from jaxprony._model.basis import numerator_basis, over_reals
from jaxprony._model.domains import Domain
from jaxprony._model.sections import Order, Sections, sections_type, to_real

_CHANNELS_AT_ONCE = 32


class Channel(NamedTuple):
    """One response. Ignored samples are 0 in `wanted`, and its energy over all channels is 1."""

    domain: Domain
    source: jax.Array
    wanted: jax.Array
    weights: jax.Array | None
    angle: jax.Array | None
    """Radians per sample, for a frequency target."""

    def weigh(self, rows: Any) -> jax.Array:
        return rows if self.weights is None else rows * self.weights

    def energy(self, signal: jax.Array) -> jax.Array:
        return jnp.sum(self.weigh(squared_modulus(signal)))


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


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Problem:
    channels: Channel
    """Each array has a first axis over the channels, of length 1 if they all agree on it."""
    traced_order: jax.Array | None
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

    def basis(self, channel: Channel, sections: Sections, params: jax.Array) -> jax.Array:
        """Rows whose real combinations are the responses that these poles allow."""
        source = channel.source
        if self.form.fits_delay:
            source = source * jnp.exp(-1j * channel.angle * params[-1])
        return over_reals(numerator_basis(channel.domain, sections, self.form.nb, source), sections)

    def pole_rows(
        self, channel: Channel, states: jax.Array, signal: jax.Array, adjoint: bool = False
    ) -> jax.Array:
        """One row for each pole parameter: `states`, then what a delay does to `signal`."""
        turn = -1j if adjoint else 1j
        rows = states[: self.form.na]
        if self.form.is_complex:
            return jnp.concatenate([rows, turn * rows])
        if self.form.fits_delay:
            return jnp.concatenate([rows, (turn * channel.angle * signal)[None]])
        return rows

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

    def each_channel(self, function: Callable[..., Any], *per_channel: Any) -> Any:
        """`function(channel, *items)` for every channel, stacked. Common work is done once."""
        count = len(self.channels.wanted)
        leaves, tree = jax.tree.flatten((self.channels, *per_channel))
        varies = [len(leaf) > 1 for leaf in leaves]

        def call(own: list[jax.Array]) -> Any:
            taken = iter(own)
            parts = [next(taken) if v else x[0] for x, v in zip(leaves, varies, strict=True)]
            return function(*jax.tree.unflatten(tree, parts))

        if count == 1:
            return jax.tree.map(lambda result: result[None], call([]))
        varying = [leaf for leaf, v in zip(leaves, varies, strict=True) if v]
        return jax.lax.map(call, varying, batch_size=min(count, _CHANNELS_AT_ONCE))


def total(per_channel: Any) -> Any:
    return jax.tree.map(lambda x: jnp.sum(x, axis=0), per_channel)


def rounding_floor(value: jax.Array) -> jax.Array:
    """The change in a relative squared error that rounding alone can cause."""
    eps = float(jnp.finfo(value.dtype).eps)
    return eps * (jnp.sqrt(value) + 16 * eps)
