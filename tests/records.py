"""Made records, whose modes are known."""

import numpy as np
from scipy import signal

KNOCK = [(1, 12, 110), (0.7, 20, 205), (0.3, 35, 395)]


def ringing(t, modes, phase=0.0):
    """Of modes given as (amplitude, decay rate, frequency)."""
    return sum(k * np.exp(-d * t) * np.cos(2 * np.pi * f * t + phase) for k, d, f in modes)


def noise(seed, shape, level):
    return level * np.random.default_rng(seed).normal(size=shape)


def knock(silence=480, seed=0):
    """At 8 kHz."""
    y = np.r_[np.zeros(silence), ringing(np.arange(4000) / 8000, KNOCK, -np.pi / 2)]
    return y + noise(seed, len(y), 2e-3)


def plate(count=100, seed=1):
    """One second at 16 kHz, and its frequencies."""
    rng, t = np.random.default_rng(seed), np.arange(16000) / 16000
    f = np.linspace(100, 7000, count) + rng.uniform(-25, 25, count)
    y = sum(ringing(t, [(rng.uniform(0.2, 1), 3 + x / 400, x)], rng.uniform(0, 6)) for x in f)
    return y + noise(seed, len(t), 0.01), f


def heater(seed=0):
    """Steps about an operating point: gain 0.5, time constant 80 samples, dead time 15."""
    u, pole = np.repeat([40.0, 60, 30, 50], 300), np.exp(-1 / 80)
    y = 21 + signal.lfilter(np.r_[np.zeros(16), 0.5 * (1 - pole)], [1, -pole], u - 40)
    return u, y + noise(seed, len(u), 0.05)


def column(modes, name):
    return np.array([getattr(row, name) for row in modes.table()])


def fit_percent(fitted, y):
    return 100 * (1 - np.linalg.norm(fitted - y) / np.linalg.norm(y - y.mean()))


def step_test(seed, before):
    """A heater at 21 degrees, of gain 0.7 and lags of 140 and 20 s, whose input steps by 50."""
    since = np.maximum(np.arange(801.0) - before, 0)
    rise = 1 - (140 * np.exp(-since / 140) - 20 * np.exp(-since / 20)) / 120
    return 50.0 * (np.arange(801) >= before), 21 + 35 * rise + noise(seed, 801, 0.1)


def two_heaters(seed=0):
    """Two inputs that both warm two outputs, with lags of 30 and 60 samples."""
    u = np.repeat(np.random.default_rng(seed).uniform(0, 100, (2, 30)), 40, axis=1)
    quick, slow = (signal.lfilter([0, 1 - p], [1, -p], u) for p in np.exp([-1 / 30, -1 / 60]))
    y = np.array([0.5 * quick[0] + 0.3 * slow[1], 0.25 * slow[0] + 0.4 * quick[1]])
    return u, 20 + y + noise(seed + 1, y.shape, 0.1)
