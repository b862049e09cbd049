"""One fit as the methods see it: clean, scaled data in a domain, whatever the target was."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Inexact, Int

from jaxprony._batch.operands import is_inside
from jaxprony._jax.platforms import on_accelerator
from jaxprony._jobs.filters.problem.pole_space import PoleSpace
from jaxprony._kernels.products import squared_modulus
from jaxprony._model.basis import combine, numerator_basis, over_reals
from jaxprony._model.domains import Bank, Domain
from jaxprony._model.sections import Sections

_CHANNELS_AT_ONCE = 32
"""Their bases are held together, so this trades memory for larger products."""
_NUMBERS_AT_ONCE_ON_ACCELERATOR = 1 << 23
"""The same where launches are dear: 64 MB of bases for a member. It is not measured on a GPU."""


class Channel(NamedTuple):
    """One response. Ignored samples are 0 in `wanted`, and its energy over all channels is 1."""

    domain: Domain
    source: Inexact[Array, "*inputs samples"]
    """Only a plant's has an axis of inputs."""
    wanted: Inexact[Array, " samples"]
    own_weights: Float[Array, " samples"] | None
    """None if all samples count alike, but for any padding."""
    angles: Float[Array, " samples"] | None
    """Radians per sample for a frequency target, and None in time."""
    peak: Float[Array, ""]
    """The data's highest squared gain. Channels that have one between them have one guard."""
    recorded: Bool[Array, " samples"] | None = None
    """Where a tail may be silent: true up to the last sample that counts."""
    lag: Float[Array, " samples"] | None = None
    """Where a delay is fitted: the radians by which one unit of it turns each sample."""
    length: Int[Array, ""] | None = None
    """How many samples are no padding, if there may be any."""
    is_settled: Bool[Array, ""] | None = None
    """For a plant with an unforced part: whether that is only its level, if it has one."""

    @property
    def angle(self) -> Float[Array, " samples"]:
        """`angles`, for code that only frequency targets reach."""
        assert self.angles is not None
        return self.angles

    @property
    def weights(self) -> jax.Array | None:
        if self.own_weights is not None or self.length is None:
            return self.own_weights
        return is_inside(self.wanted.shape[-1], self.length).astype(self.peak.dtype)

    @property
    def samples(self) -> Any:
        """How many there are without the padding, whatever their weights."""
        return self.wanted.shape[-1] if self.length is None else self.length.reshape(())

    def weigh(self, rows: Any) -> jax.Array:
        return rows if self.weights is None else rows * self.weights

    def energy(self, signal: jax.Array) -> jax.Array:
        return jnp.sum(self.weigh(squared_modulus(signal)))

    def counts(self) -> jax.Array:
        """Which samples count."""
        return jnp.broadcast_to(
            True if self.weights is None else self.weights > 0, self.wanted.shape
        )

    def in_order(self, key: jax.Array) -> tuple[jax.Array, jax.Array]:
        """The samples that count by rising `key`, filled up with the last, and that one's place."""
        counts = self.counts()
        keys, last = jnp.where(counts, key, jnp.inf), jnp.maximum(jnp.sum(counts) - 1, 0)
        index = jnp.arange(len(keys))
        # Most grids rise already, and a sort takes as long as half a step.
        order = jax.lax.cond(jnp.all(keys[:-1] <= keys[1:]), lambda _: index, jnp.argsort, keys)
        return order[jnp.minimum(index, last)], last

    def mean_weight(self) -> Any:
        if self.weights is None:
            return 1.0
        return jnp.sum(self.weights) / jnp.maximum(jnp.sum(self.weights > 0), 1)


class Regularization(NamedTuple):
    """What an objective counts beside the error at the given samples.

    These are pure numbers that small changes of the data leave as they are, so they have no
    derivatives. Those that are None cost no work.
    """

    silence: Float[Array, ""] | None = None
    """1 if the response is wanted to be 0 after the record, and otherwise 0."""
    ridge: Float[Array, "#channels"] | None = None
    """For each channel, the weight of the energy of its whole response."""
    widening: Float[Array, ""] | None = None
    """The weight of `visibility.concealment`."""
    firmness: Float[Array, ""] | None = None
    """The weight of the `level_bounds`."""
    opening: Float[Array, ""] | None = None
    """1 if they follow a magnitude's slope beyond its band, and otherwise 0."""
    least_seen: Float[Array, ""] | None = None
    """The bound on the poles' `visibility`, unless the target is a magnitude."""
    ceiling_db: Float[Array, "#channels"] | None = None
    """For each channel, the highest of those bounds, above the data's peak."""


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Problem(PoleSpace):
    channels: Channel
    """Each array has a first axis over the channels, of length 1 if they all agree on it."""
    regularization: Regularization = Regularization()  # noqa: RUF009
    traced_count: jax.Array | None = None
    """How many of the channels are no padding, if there may be any. Padding is silent."""

    @property
    def count(self) -> Any:
        return len(self.channels.wanted) if self.traced_count is None else self.traced_count

    def is_channel(self) -> Any:
        return np.arange(len(self.channels.wanted)) < self.count

    def size(self) -> Any:
        """How many samples all channels have, without the padding."""
        return self.count * self.channels.samples

    def under(self, regularization: Regularization) -> Self:
        return dataclasses.replace(self, regularization=regularization)

    @property
    def space(self) -> PoleSpace:
        return PoleSpace(self.traced_order, self.form, traced_zeros=self.traced_zeros)

    def energy(self) -> jax.Array:
        """That of the data. It is 1 or 0, but has derivatives."""
        return total(self.each_channel(lambda channel: channel.energy(channel.wanted)))

    def equations(self) -> Float[Array, " channels"]:
        """For each channel, how many real numbers count."""
        wanted = self.channels.wanted
        counted = self.each_channel(lambda channel: jnp.sum(channel.counts())) * self.is_channel()
        return counted.astype(wanted.real.dtype) * (1 + jnp.iscomplexobj(wanted))

    def basis(
        self, channel: Channel, sections: Sections, params: jax.Array, bank: Bank | None = None
    ) -> Inexact[Array, "coefficients samples"]:
        """Rows whose real combinations are the responses that these poles allow."""
        source = channel.source
        if channel.lag is not None:
            source = source * jnp.exp(-1j * channel.lag * params[-1])
        rows_of = functools.partial(
            numerator_basis, channel.domain, sections, self.form.nb, bank=bank
        )
        rows = jnp.concatenate(jax.vmap(rows_of)(source)) if source.ndim > 1 else rows_of(source)
        if self.form.unforced:
            drive = (jnp.arange(source.shape[-1]) == 0) | (self.form.unforced == "step")
            degree = max(self.form.nb, self.form.na)
            more = numerator_basis(channel.domain, sections, degree, drive.astype(source.dtype))
            if channel.is_settled is not None:
                is_level = (np.arange(degree + 1) == 0) & (self.form.unforced == "step")
                more *= (is_level | ~channel.is_settled)[:, None]
            rows = jnp.concatenate([rows, more])
        return over_reals(rows, sections)

    def level_rows(self) -> np.ndarray:
        """Which rows of `basis` are a plant's constant level, which its poles do not move."""
        is_level = np.arange(self.form.coefficients) == self.form.forced
        return np.tile(is_level, 1 + self.form.is_complex)

    def without_level(self, signal: jax.Array, numerator: jax.Array, rows: jax.Array) -> jax.Array:
        if self.form.unforced != "step":
            return signal
        return signal - combine(numerator[self.level_rows()], rows[self.level_rows()])

    def of_filter(self, rows: jax.Array, sections: Sections) -> jax.Array:
        """Rows of the filter's own basis, in step with those of `basis`.

        The columns are repeated for each input.
        """
        rows = jax.scipy.linalg.block_diag(*[rows] * self.form.inputs)
        return over_reals(
            jnp.pad(rows, ((0, self.form.coefficients - len(rows)), (0, 0))), sections
        )

    def pole_rows(
        self, lag: jax.Array | None, states: jax.Array, signal: jax.Array, adjoint: bool = False
    ) -> jax.Array:
        """One row for each pole parameter: `states`, then what a delay does to `signal`.

        `lag` is None for a signal that a delay leaves as it is.
        """
        turn = -1j if adjoint else 1j
        rows = states[: self.form.na]
        if self.form.is_complex:
            return jnp.concatenate([rows, turn * rows])
        if self.form.fits_delay:
            return jnp.concatenate([rows, (signal * (0 if lag is None else turn * lag))[None]])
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
        if not self.form.na:  # Some results are then empty, which a batched `lax.map` cannot join.
            return jax.vmap(call)(varying)
        at_once = _CHANNELS_AT_ONCE
        if on_accelerator():
            numbers = self.channels.wanted.shape[1] * (self.form.nb + 2 * self.form.na + 2)
            at_once = max(_NUMBERS_AT_ONCE_ON_ACCELERATOR // numbers, at_once)
        return jax.lax.map(call, varying, batch_size=min(count, at_once))


def total(per_channel: Any) -> Any:
    return jax.tree.map(lambda x: jnp.sum(x, axis=0), per_channel)
