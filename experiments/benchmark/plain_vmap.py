"""What a direct port to JAX gives: the textbook Steiglitz-McBride iteration under `vmap`."""

import functools

import jax
import jax.numpy as jnp


@functools.partial(jax.jit, static_argnums=(1, 2))
def stmcb(batch: jax.Array, order: int, steps: int = 5) -> tuple[jax.Array, jax.Array]:
    def lagged(x: jax.Array) -> jax.Array:
        return jax.scipy.linalg.toeplitz(x, jnp.zeros(order + 1))

    def member(h: jax.Array) -> tuple[jax.Array, jax.Array]:
        both = jnp.stack([jnp.zeros_like(h).at[0].set(1), h], axis=1)

        def step(_: int, x: jax.Array) -> jax.Array:
            def divide(past: jax.Array, sample: jax.Array) -> tuple[jax.Array, jax.Array]:
                new = sample - x[order + 1 :] @ past
                return jnp.concatenate([new[None], past[:-1]]), new

            u, y = jax.lax.scan(divide, jnp.zeros((order, 2)), both)[1].T
            r = jnp.linalg.qr(jnp.column_stack([lagged(u), -lagged(y)[:, 1:], y]), mode="r")
            return jax.scipy.linalg.solve_triangular(r[:-1, :-1], r[:-1, -1])

        x = jax.lax.fori_loop(0, steps + 1, step, jnp.zeros(2 * order + 1))
        return x[: order + 1], jnp.append(1, x[order + 1 :])

    return jax.vmap(member)(batch)
