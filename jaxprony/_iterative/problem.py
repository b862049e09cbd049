"""One fit as the methods see it: clean, scaled data in a domain, whatever the target was."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxprony._iterative.parameters import PoleSpace
from jaxprony._kernels.products import squared_modulus
from jaxprony._model.basis import numerator_basis, over_reals
from jaxprony._model.domains import Domain
from jaxprony._model.sections import Sections

_CHANNELS_AT_ONCE = 32


class Channel(NamedTuple):
    """One response. Ignored samples are 0 in `wanted`, and its energy over all channels is 1."""

    domain: Domain
    source: jax.Array
    wanted: jax.Array
    weights: jax.Array | None
    angle: Any
    """Radians per sample for a frequency target, and None in time."""

    def weigh(self, rows: Any) -> jax.Array:
        return rows if self.weights is None else rows * self.weights

    def energy(self, signal: jax.Array) -> jax.Array:
        return jnp.sum(self.weigh(squared_modulus(signal)))


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Problem(PoleSpace):
    channels: Channel
    """Each array has a first axis over the channels, of length 1 if they all agree on it."""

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


def rounding_floor(value: jax.Array, energy: float = 1.0) -> jax.Array:
    """The change that rounding alone can cause in the squared error of data with that energy."""
    eps = float(jnp.finfo(value.dtype).eps)
    return 4 * eps * (jnp.sqrt(value * energy) + 4 * eps * energy)
