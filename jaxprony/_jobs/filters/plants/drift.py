"""Whether a plant that is taken as settled was moving before its input could have moved it.

After a step, what is left of an earlier move looks like part of the response. So it changes the
gain, and shows only in the samples before the plant answers.
"""

import jax
import jax.numpy as jnp

_ANSWERED = 0.01
"""Of the response's peak. Less would take the input's noise for its first move."""
_SIGMAS = 3.0
"""A settled plant in Gaussian noise passes them once in 300 times."""
_HARMLESS = 0.03
"""Of the response's peak: a state that leaves the gain within as much."""


def is_unsettled(
    left: jax.Array, forced: jax.Array, counts: jax.Array, delay: jax.Array, lag: jax.Array
) -> jax.Array:
    """`left` is the residual beside the response `forced`, whose slowest time constant is `lag`."""
    index, peak = jnp.arange(len(left)), jnp.max(abs(forced))
    onset = jnp.argmax(abs(forced) > _ANSWERED * peak)
    heading = jnp.sign(forced[jnp.argmax(abs(forced) > peak / 3)])

    def drift(end: jax.Array) -> jax.Array:
        """The state that the slope up to `end` implies, if both are too large to overlook."""
        slope, std = _slope(left, counts, index < end)
        return slope * (abs(slope) > jnp.maximum(_SIGMAS * std, _HARMLESS * peak / lag))

    # A dead time may stand in for a second lag, which begins to answer in its later half.
    return (heading * drift(onset) < 0) | (drift(onset - delay // 2) != 0)


def _slope(left: jax.Array, counts: jax.Array, is_early: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Of the early samples, and its standard error in the first-order noise of them all."""
    tiny, real = jnp.finfo(left.dtype).tiny, left.dtype
    rho = jnp.maximum(jnp.sum(left[1:] * left[:-1]) / (jnp.sum(left**2) + tiny), 0)
    follows = jnp.append(False, counts[:-1])

    def whitened(x: jax.Array) -> jax.Array:
        return counts * jnp.where(follows, x - rho * jnp.roll(x, 1), jnp.sqrt(1 - rho**2) * x)

    noise = whitened(left)
    level, ramp = (whitened(jnp.arange(len(left), dtype=real) ** k) * is_early for k in (0, 1))
    ramp -= level * jnp.sum(ramp * level) / (jnp.sum(level**2) + tiny)
    energy = jnp.where(jnp.sum(counts & is_early) > 1, jnp.sum(ramp**2), jnp.inf)
    variance = jnp.sum(noise**2) / jnp.maximum(jnp.sum(counts), 1).astype(real)
    return jnp.sum(ramp * noise) / energy, jnp.sqrt(variance / energy)
