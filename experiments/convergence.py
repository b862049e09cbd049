"""Levenberg-Marquardt, L-BFGS and Adam from the same starts, against steps and time."""

import time
from typing import TYPE_CHECKING

import numpy as np
import optax

import jaxprony as jp
from experiments._harness import Config, Table, main
from experiments._workload import kemar

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def run(config: Config) -> Table:
    """Refine Steiglitz-McBride fits of KEMAR responses with each optimizer."""
    h = np.random.default_rng(config["seed"]).permutation(kemar())[: config["responses"]]
    order, steps = config["order"], config["steps"]
    start = jp.steiglitz_mcbride(h, order, order, steps=config["start_steps"]).model
    optimizers = {
        "Levenberg-Marquardt": jp.levenberg_marquardt(),
        "L-BFGS": optax.lbfgs(),
        "Adam": optax.adam(optax.cosine_decay_schedule(config["learning_rate"], steps)),
    }
    table = []
    for name, optimizer in optimizers.items():
        for _ in ("compile", "measure"):
            began = time.perf_counter()
            found = jp.refine(h, start, optimizer=optimizer, steps=steps, history=True)
            per_step = (time.perf_counter() - began) / np.sum(found.steps + 1)
        best = np.minimum.accumulate(found.history, axis=1).mean(axis=0)
        table += [
            {
                "optimizer": name,
                "step": int(step),
                "ms_per_response": float(1e3 * per_step * np.minimum(found.steps, step).mean()),
                "mean_error_db": float(best[step]),
            }
            for step in np.unique(np.r_[0, np.geomspace(1, steps, 8).round().astype(int)])
        ]
    return table


def draw(figure: "Figure", table: Table, config: Config) -> None:
    for axes, key in zip(figure.subplots(1, 2), ["step", "ms_per_response"], strict=True):
        for name in dict.fromkeys(row["optimizer"] for row in table):
            rows = [row for row in table if row["optimizer"] == name and row["step"]]
            axes.semilogx(
                [r[key] for r in rows], [r["mean_error_db"] for r in rows], "o-", label=name
            )
        axes.set(xlabel=key.replace("_", " "), ylabel="mean error (dB)")
        axes.legend()


if __name__ == "__main__":
    main("convergence", run, draw)
