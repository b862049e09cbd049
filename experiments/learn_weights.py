"""Train through the fit: learn frequency weights under which least squares sounds better."""

from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np
import optax

import jaxprony as jp
from experiments._harness import Config, Table, main
from experiments._workload import kemar

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FS = 44100.0
F = np.fft.rfftfreq(256, 1 / FS)
ERB_NUMBER = 21.4 * np.log10(1 + 0.00437 * F)
BANDS = np.exp(-0.5 * (ERB_NUMBER - np.linspace(6, 39, 34)[:, None]) ** 2)


def weights_of(knots: jax.Array) -> jax.Array:
    return jnp.exp(jnp.interp(ERB_NUMBER, np.linspace(0, ERB_NUMBER[-1], len(knots)), knots))


def perceptual_error(knots: jax.Array, H: jax.Array, order: int) -> jax.Array:
    """The rms level error in auditory bands, in dB, of weighted least-squares fits."""
    found = jp.fit(jp.FrequencyResponse(H, F, fs=FS, weights=weights_of(knots)), order, order)
    fitted, wanted = (
        10 * jnp.log10(abs(x) ** 2 @ BANDS.T) for x in (found.model.frequency_response(F), H)
    )
    return jnp.mean(jnp.sqrt(jnp.mean((fitted - wanted) ** 2, axis=-1)))


def run(config: Config) -> Table:
    """Learn weights on some directions of the KEMAR set, and judge them on others."""
    random = np.random.default_rng(config["seed"])
    # The two ears are mirror images of each other, so only one is used.
    spectra = np.fft.rfft(random.permutation(kemar()[::2]))
    held_out, training = np.split(spectra, [config["held_out"]])
    optimizer = optax.chain(optax.clip_by_global_norm(1.0), optax.adam(config["learning_rate"]))
    score = jax.jit(jax.value_and_grad(perceptual_error), static_argnums=2)
    table = []
    with jax.enable_x64(True):
        knots = jnp.zeros(config["knots"])
        state = optimizer.init(knots)
        for step in range(config["steps"] + 1):
            if step % config["report_every"] == 0:
                error = perceptual_error(knots, jnp.asarray(held_out), config["order"])
                learnt = {f"weight_{k}": float(x) for k, x in enumerate(jnp.exp(knots))}
                table.append({"step": step, "held_out_db": float(error), **learnt})
            batch = training[random.choice(len(training), config["batch"], replace=False)]
            updates, state = optimizer.update(score(knots, batch, config["order"])[1], state)
            knots = optax.apply_updates(knots, updates)
    return table


def draw(figure: "Figure", table: Table, config: Config) -> None:
    progress, weights = figure.subplots(1, 2)
    progress.plot([row["step"] for row in table], [row["held_out_db"] for row in table], "o-")
    progress.set(xlabel="training step", ylabel="band level error on held-out responses (dB)")
    knots = jnp.log(jnp.array([table[-1][f"weight_{k}"] for k in range(config["knots"])]))
    weights.loglog(F[1:], weights_of(knots)[1:])
    weights.set(xlabel="frequency (Hz)", ylabel="learnt weight")


if __name__ == "__main__":
    main("learn_weights", run, draw)
