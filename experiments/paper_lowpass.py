"""The paper's lowpass, with its trial-and-error choice of phase done as one batch over delays."""

from typing import TYPE_CHECKING

import numpy as np

import jaxprony as jp
from experiments._harness import Config, Table, main

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FINE_GRID = np.fft.rfftfreq(2048)
ROWS = 21


def design(config: Config, delays: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The magnitude on the fine grid and the largest pole radius, for each delay."""
    f = np.fft.fftfreq(config["samples"])
    wanted = (abs(f) < config["edge"]) * np.exp(-2j * np.pi * f * delays[:, None])
    b, a = jp.frequency_sampling(wanted, config["order"], config["order"], real=True)
    numerator, denominator = (np.fft.rfft(x, 2 * len(FINE_GRID) - 2) for x in (b, a))
    radius = np.array([abs(np.roots(row)).max(initial=0) for row in a])
    return abs(numerator / denominator), radius


def run(config: Config) -> Table:
    """Design the paper's lowpass for many linear phases, and find the best stable one."""
    delays = np.linspace(0, config["longest_delay"], config["delays"])
    magnitude, radius = design(config, delays)
    error = abs(magnitude - (config["edge"] > FINE_GRID))
    passband = config["edge"] - config["transition"] / 2 >= FINE_GRID
    stopband = config["edge"] + config["transition"] / 2 <= FINE_GRID
    rms = np.sqrt(np.mean(error**2, axis=1))
    best = np.lexsort([rms, radius >= 1])[0]
    shown = np.union1d(np.linspace(0, len(delays) - 1, ROWS).astype(int), best)
    return [
        {
            "delay": float(delays[index]),
            "rms_error": float(rms[index]),
            "passband_ripple": float(error[index, passband].max()),
            "stopband_db": float(20 * np.log10(error[index, stopband].max())),
            "pole_radius": float(radius[index]),
            "best": bool(index == best),
        }
        for index in shown
    ]


def draw(figure: "Figure", table: Table, config: Config) -> None:
    search, response = figure.subplots(1, 2)
    for label, stable, marker in [("stable", True, "o"), ("unstable", False, "x")]:
        rows = [row for row in table if (row["pole_radius"] < 1) == stable]
        search.semilogy(
            [row["delay"] for row in rows], [row["rms_error"] for row in rows], marker, label=label
        )
    best = next(row for row in table if row["best"])
    search.plot(best["delay"], best["rms_error"], "k*", markersize=14, label="best stable")
    search.set(xlabel="delay of the wanted phase (samples)", ylabel="RMS magnitude error")
    search.legend()

    f = np.fft.rfftfreq(config["samples"])
    response.plot(FINE_GRID, design(config, np.array([best["delay"]]))[0][0], label="design")
    response.plot(f, f < config["edge"], "k.", label="wanted samples")
    title = f"Order {config['order']}, delay {best['delay']:.2f}"
    response.set(xlabel="frequency / fs", ylabel="magnitude", title=title)
    response.legend()


if __name__ == "__main__":
    main("paper_lowpass", run, draw)
