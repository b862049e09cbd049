"""A nearly linear-phase IIR lowpass with bounded poles, beside an FIR filter of equal cost."""

from typing import TYPE_CHECKING

import numpy as np
from scipy import signal

import jaxprony as jp
from experiments._harness import Config, Table, main

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FINE_GRID = np.linspace(0, 0.5, 2001)


def designs(config: Config) -> dict[str, jp.Model]:
    """Minimax designs with the same number of multiplications for each sample."""
    edges, weight = [0, config["passband"], config["stopband"], 0.5], config["stopband_weight"]
    f = np.r_[np.linspace(*edges[:2], 120), np.linspace(*edges[2:], 240)]
    passes = f <= config["passband"]
    delays = np.array(config["delays"])[:, None]
    wanted, weights = passes * np.exp(-2j * np.pi * f * delays), np.where(passes, 1, weight**2)
    target = jp.FrequencyResponse(wanted, f, fs=1, weights=weights)
    found = jp.fit(target, config["nb"], config["na"], norm=np.inf, max_radius=config["max_radius"])
    ripple = np.max(weights**0.5 * abs(found.model.frequency_response(f) - wanted), axis=1)

    # A symmetric FIR filter uses each coefficient twice, but also needs more additions and memory.
    cost = config["nb"] + config["na"] + 1
    taps = {"FIR, equal coefficients": cost, "FIR, equal multiplications": 2 * cost - 1}
    return {"IIR": found.model[np.argmin(ripple)]} | {
        name: jp.Model.from_ba(signal.remez(count, edges, [1, 0], weight=[1, weight]), 1)
        for name, count in taps.items()
    }


def run(config: Config) -> Table:
    """Fit a lowpass with a linear passband phase, trying several delays in one batch."""
    table = []
    passband = FINE_GRID[config["passband"] >= FINE_GRID]
    for name, model in designs(config).items():
        gain, delay = abs(model.frequency_response(FINE_GRID)), model.group_delay(passband)
        table.append(
            {
                "filter": name,
                "passband_ripple": float(abs(gain[: len(passband)] - 1).max()),
                "stopband_db": float(20 * np.log10(gain[config["stopband"] <= FINE_GRID].max())),
                "delay": float(delay.mean()),
                "delay_spread": float(np.ptp(delay).round(6)),
                "pole_radius": float(abs(model.poles()).max(initial=0)),
            }
        )
    return table


def draw(figure: "Figure", table: Table, config: Config) -> None:
    magnitude, delay = figure.subplots(1, 2)
    passband = FINE_GRID[config["passband"] >= FINE_GRID]
    for name, model in designs(config).items():
        level = 20 * np.log10(abs(model.frequency_response(FINE_GRID)) + 1e-9)
        magnitude.plot(FINE_GRID, level, label=name)
        delay.plot(passband, model.group_delay(passband))
    magnitude.set(xlabel="frequency / fs", ylabel="magnitude (dB)", ylim=(-80, 5))
    delay.set(xlabel="frequency / fs", ylabel="group delay (samples)")
    magnitude.legend()


if __name__ == "__main__":
    main("linear_phase", run, draw)
