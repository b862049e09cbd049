"""Learn KEMAR's filters and delays as a function of direction, in plain JAX and optax."""

import itertools
import time
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
import optax

import jaxprony as jp
from experiments._harness import Config, Table, main
from experiments._workload import AUDIBLE, FS, audible_levels, spectral_distance

if TYPE_CHECKING:
    from matplotlib.figure import Figure

USUAL_DELAY, DELAY_UNIT = 40.0, 10.0
"""In samples. The network's output for the delay is then about as large as its others."""
PITCHES = np.array([1.0, 2.0, 4.0])
"""The network sees sines of the direction's coordinates, or it would be slow to learn detail."""
DELAY_WEIGHT = 0.1
"""Of a sample's squared error, against a decibel's."""

Layers = list[tuple[jax.Array, jax.Array]]
Levels = Callable[[jax.Array], jax.Array]
"""From 2 order + 1 numbers for each filter to its levels in dB."""


def minimum_phase(numbers: jax.Array) -> jp.MinimumPhase:
    zeros, poles = jnp.split(numbers[:, 1:], 2, axis=1)
    return jp.MinimumPhase(zeros, poles, 10 * numbers[:, 0], fs=FS)


def by_minimum_phase(numbers: jax.Array) -> jax.Array:
    return minimum_phase(numbers).level_db(AUDIBLE)


def by_flat_model(numbers: jax.Array) -> jax.Array:
    order = numbers.shape[1] // 2
    flat = jp.Model.flat(order, order, fs=FS)
    poles, numerator = flat.parameters()
    moved = jp.Parameters(poles + numbers[:, :order], numerator + numbers[:, order:])
    return 20 * jnp.log10(abs(flat.with_parameters(moved).frequency_response(AUDIBLE)))


def by_hand(numbers: jax.Array) -> jax.Array:
    """The peer: biquads through tanh of their reflection coefficients, from the same start."""
    pairs, unit_delay = numbers.shape[1] // 4, np.exp(-2j * np.pi * AUDIBLE / FS)
    start = np.exp(np.pi / pairs * (1j * (np.arange(pairs) + 0.5) - 0.5))
    offsets = np.arctanh([-2 * start.real / (1 + abs(start) ** 2), abs(start) ** 2]).T
    k = jnp.tanh(numbers[:, 1:].reshape(-1, 2, pairs, 2) + offsets)
    k1, k2 = k[..., :1], k[..., 1:]
    sections = 20 * jnp.log10(abs(1 + k1 * (1 + k2) * unit_delay + k2 * unit_delay**2))
    return 10 * numbers[:, :1] + jnp.sum(sections[:, 0] - sections[:, 1], axis=1)


OUTPUTS = {"MinimumPhase": by_minimum_phase, "Model.flat": by_flat_model, "by hand": by_hand}


def new_network(key: jax.Array, sizes: list[int]) -> Layers:
    """The last layer is 0, so every filter begins flat."""
    shapes, draw = list(itertools.pairwise(sizes)), jax.nn.initializers.he_normal()
    weights = [*map(draw, jax.random.split(key, len(shapes) - 1), shapes), jnp.zeros(shapes[-1])]
    return [(matrix, jnp.zeros(matrix.shape[1])) for matrix in weights]


def predict(layers: Layers, directions: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Each direction's numbers for its filter, and its delay."""
    azimuth, elevation = jnp.radians(directions).T
    level = jnp.cos(elevation)
    x = jnp.stack([level * jnp.cos(azimuth), level * jnp.sin(azimuth), jnp.sin(elevation)], axis=1)
    phases = (x[..., None] * PITCHES).reshape(len(x), -1)
    x = jnp.concatenate([jnp.sin(phases), jnp.cos(phases)], axis=1)
    for weights, bias in layers[:-1]:
        x = jax.nn.gelu(x @ weights + bias)
    x = x @ layers[-1][0] + layers[-1][1]
    return x[:, 1:], USUAL_DELAY + DELAY_UNIT * x[:, 0]


def train(levels_of: Levels, data: tuple[Any, ...], config: Config) -> tuple[Layers, float]:
    """The network for directions, levels and delays, and the median seconds of a step."""
    rate = optax.cosine_decay_schedule(config["learning_rate"], config["steps"])
    optimizer = optax.chain(optax.clip_by_global_norm(1.0), optax.adam(rate))

    def cost(layers: Layers, directions: Any, levels: Any, delays: Any) -> jax.Array:
        numbers, found = predict(layers, directions)
        of_levels = jnp.mean((levels_of(numbers) - levels) ** 2)
        return of_levels + DELAY_WEIGHT * jnp.mean((found - delays) ** 2)

    @jax.jit
    def step(layers: Layers, state: Any, batch: tuple[Any, ...]) -> tuple[Any, Any]:
        updates, state = optimizer.update(jax.grad(cost)(layers, *batch), state)
        return optax.apply_updates(layers, updates), state

    sizes = [6 * len(PITCHES), *config["hidden"], 2 * config["order"] + 2]
    layers = new_network(jax.random.key(config["seed"]), sizes)
    state, random, seconds = optimizer.init(layers), np.random.default_rng(config["seed"]), []
    for _ in range(config["steps"]):
        rows = random.choice(len(data[0]), config["batch"], replace=False)
        batch, began = tuple(x[rows] for x in data), time.perf_counter()
        layers, state = jax.block_until_ready(step(layers, state, batch))
        seconds.append(time.perf_counter() - began)
    return layers, float(np.median(seconds))


def run(config: Config) -> Table:
    """Train one network with three kinds of output, and judge each on held-out directions."""
    # The two ears are mirror images of each other, so only one is used.
    head = jp.kemar().minimum_phase()
    data = head.directions, audible_levels(head.h[:, 0]), head.delay[:, 0]
    shuffled = np.random.default_rng(config["seed"]).permutation(len(head.h))
    held_out, training = np.split(shuffled, [config["held_out"]])
    directions, levels, delays = (x[held_out] for x in data)
    table = []
    for name, levels_of in OUTPUTS.items():
        layers, seconds = train(levels_of, tuple(np.float32(x[training]) for x in data), config)
        numbers, found_delays = predict(layers, directions)
        found = levels_of(numbers)
        if levels_of is by_minimum_phase:  # As it will be used: run in time, with its delay.
            model = minimum_phase(numbers).to_model().with_delay(found_delays)
            found = audible_levels(np.asarray(model.impulse_response(4096)))
        table.append(
            {
                "output": name,
                "distance_db": spectral_distance(found, levels),
                "delay_error": float(np.sqrt(np.mean((found_delays - delays) ** 2))),
                "step_ms": 1e3 * seconds,
            }
        )
    return [row | {"times_by_hand": row["step_ms"] / table[-1]["step_ms"]} for row in table]


def draw(figure: "Figure", table: Table, config: Config) -> None:
    labels = {"distance_db": "distance on held-out directions (dB)", "step_ms": "a step (ms)"}
    for axes, (column, label) in zip(figure.subplots(1, 2), labels.items(), strict=True):
        axes.bar([row["output"] for row in table], [row[column] for row in table])
        axes.set(ylabel=label)


if __name__ == "__main__":
    main("neural_field", run, draw)
