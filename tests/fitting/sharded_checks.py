"""Run by test_sharding.py in a process of its own, since the device count is set at start."""

import re
import sys

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import AxisType, NamedSharding, PartitionSpec

import jaxprony as jp
from tests.truth import noisy_responses

jax.config.update("jax_num_cpu_devices", 4)
jax.config.update("jax_enable_x64", True)


def errors(h):
    return jp.fit(jp.ImpulseResponse(h, tail="unknown"), 2, 2).error_db


h = noisy_responses(0, count=8)
expected = errors(h)
for kind, shape in [(AxisType.Auto, (4,)), (AxisType.Explicit, (2, 2))]:
    names = ("x", "y")[: len(shape)]
    mesh = jax.make_mesh(shape, names, (kind,) * len(shape))
    spread = NamedSharding(mesh, PartitionSpec(names))
    sharded = jax.device_put(h, spread)

    found = jp.fit(sharded, 2, 2)
    assert found.error_db.sharding.is_equivalent_to(spread, 1)
    assert found.model.poles().sharding.is_equivalent_to(spread, 2)
    np.testing.assert_allclose(found.error_db, expected, atol=1e-9)

    program = jax.jit(errors).lower(sharded).compile()
    assert not re.search("all-reduce|all-gather|all-to-all|collective-permute", program.as_text())
    assert program(sharded).sharding.is_equivalent_to(spread, 1)
    if sys.argv[1] == "one mesh":
        sys.exit()

    with jax.set_mesh(mesh):
        np.testing.assert_allclose(errors(h[:7]), expected[:7], atol=1e-9)

with jax.set_mesh(mesh):
    gradient = jax.jit(jax.grad(lambda h: jnp.sum(errors(h))))(sharded)
assert gradient.sharding.is_equivalent_to(spread, 2)
np.testing.assert_allclose(np.sum(np.asarray(gradient) * h, axis=1), 0, atol=1e-8)


def own_shard(h, weights):
    """The weights are the same on every device, so their gradient is summed over all."""
    found = jp.prony(jp.ImpulseResponse(h, weights=weights), 2, 2)
    return errors(h), jp.Model.from_ba(found.b, found.a).impulse_response(8).sum(-1)


weights, rows = np.linspace(1, 2, 64), PartitionSpec(names)
by_shard = jax.shard_map(own_shard, mesh=mesh, in_specs=(rows, PartitionSpec()), out_specs=rows)
with jax.set_mesh(mesh):
    np.testing.assert_allclose(jax.jit(by_shard)(sharded, weights)[0], expected, atol=1e-9)
    by_h, by_weights = jax.jit(
        jax.grad(lambda *x: sum(map(jnp.sum, by_shard(*x))), argnums=(0, 1))
    )(sharded, weights)
assert np.isfinite(by_h).all()
way = np.cos(np.arange(64))
up, down = (own_shard(h, weights + step * way)[1].sum() for step in (1e-6, -1e-6))
np.testing.assert_allclose(np.asarray(by_weights) @ way, (up - down) / 2e-6, rtol=1e-5)
