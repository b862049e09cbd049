"""Known curves and decays, and a way to write any of their parts as a table."""

import numpy as np
from scipy import signal

FS = 48000
F = np.geomspace(20, 20000, 60)
A, B = (signal.freqz(*signal.butter(2, hz, fs=FS), F, fs=FS)[1] for hz in (1000, 3000))
T = np.arange(200) / 20000
Y = 0.25 + 2 * np.exp(-300 * T) * np.cos(2 * np.pi * 1200 * T)


def db(H):
    return 20 * np.log10(abs(H))


def deg(H):
    return np.angle(H, deg=True)


def write(folder, header, *columns, name="a.csv", delimiter=","):
    """A column is an array, or one value for every row."""
    rows = zip(*np.broadcast_arrays(*columns), strict=True)
    lines = [header] * bool(header) + [delimiter.join(map(str, row)) for row in rows]
    (folder / name).write_text("\n".join(lines), "utf-8")
    return folder / name
