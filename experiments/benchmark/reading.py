"""Reading: what a small text file costs, beside the fit of what it holds."""

import functools
import tempfile
from pathlib import Path

import numpy as np
from scipy import signal

import jaxprony as jp
from experiments._harness import Table
from experiments.benchmark.measuring import Setup, timed

_ROWS, _ORDER, _RATE = 64, 4, 44100


def _records(count: int) -> np.ndarray:
    random = np.random.default_rng(0)
    angles = random.uniform([0.5, 1.8], [1.2, 2.6], (count, 2))
    poles = random.uniform(0.7, 0.9, (count, 2)) * np.exp(1j * angles)
    impulse = signal.unit_impulse(_ROWS)
    h = [signal.lfilter([1, 0.5, 0.2], np.poly([*p, *p.conj()]).real, impulse) for p in poles]
    return h + 1e-3 * random.normal(size=(count, _ROWS))


def _seconds_to_read(header: str, tables: list[np.ndarray], fs: float | None) -> float:
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"{number}.csv") for number in range(len(tables))]
        for path, table in zip(paths, tables, strict=True):
            np.savetxt(path, table, "%.7g", ",", header=header, comments="")
        return timed(lambda: [jp.read(path, fs=fs) for path in paths], 1)[0]


def small_files(setup: Setup) -> Table:
    """CSV files of 64 rows: the time to read one, and to fit it at order 4 in a batch of all"""
    h = _records(20 if setup.quick else 1000)
    t, f = np.arange(_ROWS) / _RATE, np.geomspace(20, 20000, _ROWS)
    H = h @ np.exp(-2j * np.pi * np.outer(t, f))
    records, curves = jp.ImpulseResponse(h, fs=_RATE), jp.FrequencyResponse(H, f, fs=_RATE)
    jobs = {
        "Value": (list(h), records, None),
        "Time (s),Value": ([np.c_[t, one] for one in h], records, None),
        "Frequency (Hz),Level (dB),Phase (deg)": (
            [np.c_[f, 20 * np.log10(abs(one)), np.angle(one, deg=True)] for one in H],
            curves,
            _RATE,
        ),
    }
    table: Table = []
    for header, (tables, target, fs) in jobs.items():
        reading = _seconds_to_read(header, tables, fs) / len(h)
        fitting = timed(functools.partial(jp.fit, target, _ORDER, _ORDER))[0] / len(h)
        times = {"read (ms)": 1e3 * reading, "fit (ms)": 1e3 * fitting}
        table.append({"columns": header, **times, "read over fit": reading / fitting})
    return table
