"""Tables whose numbers are known, the ways in which one row goes wrong, and a judge of readings."""

import dataclasses
import warnings

import numpy as np
from scipy import signal

import jaxprony as jp
from tests.readers.tables import FS, db, deg


@dataclasses.dataclass
class Table:
    names: list[str]
    rows: list[list[str]]
    options: dict
    target: type
    axis: np.ndarray
    """Seconds since the oldest row, or Hz."""
    values: np.ndarray
    """By channel and row. A plant's input comes first."""

    def lines(self):
        return [",".join(row) for row in [self.names] * bool(self.names) + self.rows]


def tables(seed):
    rng = np.random.default_rng(seed)
    n, rate = int(rng.integers(16, 60)), rng.choice([250, 2000, 20000])
    k = np.arange(n)
    t, f = k / rate, np.geomspace(rng.uniform(10, 50), rng.uniform(5e3, 2e4), n)
    y, z = (rng.uniform(1, 9) * 0.93**k * np.cos(rng.uniform(0.3, 1) * k + 0.2) for _ in "yz")
    H = 3 * signal.freqz(*signal.butter(2, rng.uniform(300, 2000), fs=FS), f, fs=FS)[1]
    u = 100.0 * (k // (n // 4) % 2)
    warm = 20 + signal.lfilter([0, 0.02], [1, -0.8], u) + 0.01 * rng.normal(size=n)
    clock = np.array([f"2026-03-04 09:{minute:02}:00" for minute in k])
    record, plant = ({}, jp.ImpulseResponse), ({"kind": "input-output"}, jp.InputOutput)
    level, response = ({"fs": FS}, jp.MagnitudeResponse), ({"fs": FS}, jp.FrequencyResponse)

    def table(names, columns, kind, axis, *values, step=1):
        cells = [[x if isinstance(x, str) else f"{x:.9g}" for x in c[::step]] for c in columns]
        rows, names = list(map(list, zip(*cells, strict=True))), names.split(",") * bool(names)
        return Table(names, rows, *kind, axis[::step], np.array(values)[:, ::step])

    log, bode = "Time,Valve (%),Temperature (C)", "Frequency (Hz),Gain (dB),Phase (deg)"
    return {
        "decay": table("Time (ms),U (V)", [1e3 * t, y], record, t, y),
        "short names": table("t,a,b", [t, y, z], record, t, y, z),
        "no names": table("", [t, y], record, t, y),
        "no names, two channels": table("", [t, y, z], record, t, y, z),
        "numbered rows": table("n,Time (s),U (V)", [k, t, y], record, t, y),
        "no times": table("left,right", [y, z], record, k, y, z),
        "log": table(log, [clock, u, warm], plant, 60 * k, u, warm),
        "newest first": table(log, [clock, u, warm], plant, 60 * k, u, warm, step=-1),
        "output first": table("Time (s),PV,OP", [5 * k, warm, u], plant, 5 * k, u, warm),
        "level": table("Frequency (Hz),SPL (dB)", [f, db(H)], level, f, abs(H)),
        "level without names": table("", [f, db(H)], level, f, abs(H)),
        "gain and phase": table(bode, [f, db(H), deg(H)], response, f, H),
        "gain and phase without names": table("", [f, db(H), deg(H)], response, f, H),
        "falling sweep": table("f,re,im", [f, H.real, H.imag], response, f, H, step=-1),
    }


BAD_CELLS = ["", "NaN", "#REF!", "oops", "1.2.3", "1,5", '"', "0", "-1", "-9999", "1e9", "inf"]
BAD_ROWS = {
    "doubled": lambda line: [line, line],
    "commented out": lambda line: ["# " + line],
    "cut short": lambda line: [line.rpartition(",")[0]],
    "shifted": lambda line: ["," + line],
    "semicolons": lambda line: [line.replace(",", ";")],
    "in quotes": lambda line: [f'"{line}"'],
    "words for it": lambda line: ["sensor timeout"],
    "words before it": lambda line: ["sensor timeout", line],
    "no reading": lambda line: [",".join(["NaN"] * (line.count(",") + 1))],
    "lost": lambda line: [],
}


def spoilt(table, row, fault, column=0):
    """The table's lines, with a fault from either list in one row."""
    lines, line, cells = table.lines(), row + bool(table.names), list(table.rows[row])
    cells[column] = fault
    lines[line : line + 1] = BAD_ROWS.get(fault, lambda _: [",".join(cells)])(lines[line])
    return lines


def read_with_warnings(path, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        target = jp.read(path, **options)
    assert all(one.category is UserWarning for one in caught)
    return target, [str(one.message) for one in caught]


def check_reading(table, target, bad_row=None):
    """All rows but the bad one are there with their own numbers. Returns how many were read."""
    assert type(target) is table.target
    order = np.argsort(table.axis)
    good = order[order != bad_row]
    if isinstance(target, jp.ImpulseResponse | jp.InputOutput):
        values = np.vstack([target.u, target.y] if table.target is jp.InputOutput else [target.h])
        axis = np.arange(values.shape[1]) / target.fs
        # Without its oldest row, a record starts at the next.
        if order[0] == bad_row:
            axis += table.axis[good[-1]] - axis[-1]
    else:
        axis = target.f
        values = np.vstack([target.magnitude if table.target is jp.MagnitudeResponse else target.H])
    assert len(values) == len(table.values)
    for row in good:
        there = values[:, np.isclose(axis, table.axis[row], rtol=1e-7, atol=1e-12)]
        assert np.isclose(there.T, table.values[:, row], rtol=1e-6).all(axis=1).any(), f"row {row}"
    return len(axis)
