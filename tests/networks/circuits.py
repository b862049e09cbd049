"""Passive networks whose truth is known, and independent ways to judge a model of them."""

import shutil
import subprocess

import numpy as np
import pytest

F = np.linspace(5e7, 1e9, 100)
"""Nearly all tests fit small networks on such a grid, and so share their programs."""


def noise(seed, shape, level):
    rng = np.random.default_rng(seed)
    return level * (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def resonators(seed, f=F, ports=2, order=8, loss=1e-2):
    """Reciprocal, and lossless if `loss` is 0."""
    rng = np.random.default_rng(seed)
    w, k = 2e9 * np.pi * rng.uniform(0.1, 1.2, order // 2), np.arange(0, order, 2)
    a, b = np.zeros((order, order)), np.zeros((order, ports))
    a[k, k + 1], a[k + 1, k] = w, -w
    b[k + 1] = rng.normal(size=(len(k), ports)) * np.sqrt(w[:, None] / order / ports**0.5)
    a -= b @ b.T / 2 + loss * np.diag(np.repeat(w, 2))
    return response((a, b, -b.T, np.eye(ports)), f)


def response(system, f):
    a, b, c, d = system
    s = 2j * np.pi * np.asarray(f)[:, None, None]
    return np.moveaxis(d + c @ np.linalg.solve(s * np.eye(len(a)) - a, b), 0, -1)


def spiral(f):
    """A coil of 1 nH on a lossy substrate."""
    s, unit = 2j * np.pi * f, np.eye(2)
    across = 1 / (1.5 + s * 1e-9 + 1 / (1 / 3 + 1 / (s * 8e-11))) + s * 8e-15
    shunts = [1 / (1 / (s * c) + 1 / (1 / 400 + s * 2e-14)) for c in (6e-14, 7e-14)]
    y = 50 * np.moveaxis([[across + shunts[0], -across], [-across, across + shunts[1]]], -1, 0)
    return np.moveaxis(np.linalg.solve(unit + y, unit - y), 0, -1)


def in_series(z):
    return np.array([[z, 100 + 0 * z], [100 + 0 * z, z]]) / (z + 100)


def bead(seed):
    """S and frequencies of 0.3 ohms at DC. As in a vendor's table, R and X are smoothed apart."""
    rng, f = np.random.default_rng(seed), np.geomspace(3e4, 3e9, 423)
    s = 2j * np.pi * f
    z = 1 / (1 / (s * 5e-6) + 1 / 1100 + s * 8e-13)
    drift = np.cos(np.outer(np.linspace(0, np.pi, 423), np.arange(1, 9)) + rng.uniform(0, 7, 8))
    real, imaginary = (np.exp(drift @ rng.normal(0, 0.005, 8)) for _ in range(2))
    return in_series(0.3 + z.real * real + 1j * z.imag * imaginary), f


def cable(f, delay=12e-9):
    s = 2j * np.pi * f
    return np.exp(-s * delay - np.sqrt(s / 1.5e10))


def gains(model, f):
    return np.linalg.svd(np.moveaxis(model.frequency_response(f), -1, 0), compute_uv=False)[:, 0]


def dense_grid(model, top=1e9):
    """Always of one length, with points across every pole's peak."""
    poles = np.resize(model.poles().reshape(-1, model.na)[0], 64) / (2 * np.pi)
    near = poles.imag[:, None] + poles.real[:, None] * np.linspace(-4, 4, 41)
    return abs(
        np.r_[np.linspace(0, 2 * top, 3000), top * np.geomspace(1e-9, 1e9, 2000), near.ravel()]
    )


def ngspice(folder, netlist, circuit, analysis, nodes, form="v({})"):
    """The axis, and the voltage at each node."""
    if not shutil.which("ngspice"):
        pytest.skip("ngspice is not installed")
    wanted = " ".join(map(form.format, nodes))
    control = f"set numdgt=15\nset wr_singlescale\n{analysis}\nwrdata out.txt {wanted}\nquit"
    (folder / "deck.cir").write_text(
        f"test\n{netlist}\n{circuit}\n.control\n{control}\n.endc\n.end\n"
    )
    done = subprocess.run(["ngspice", "-b", "deck.cir"], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0 and "singular" not in done.stderr, done.stderr
    axis, *values = np.loadtxt(folder / "out.txt").T
    return axis, np.array(values)


def _call_of(netlist):
    (line,) = [line for line in netlist.splitlines() if line.startswith(".subckt")]
    return line.split()[1]


def simulated(folder, netlist, z0, sweep="lin 50 1e6 2e9"):
    """Frequencies, and S by ngspice's AC analysis of one copy for each driven port."""
    ports, lines = range(len(z0)), []
    for driven in ports:
        lines.append(f"X{driven} {' '.join(f'n{driven}_{k}' for k in ports)} {_call_of(netlist)}")
        lines += [f"R{driven}_{k} n{driven}_{k} 0 {z0[k]}" for k in ports]
        lines.append(f"I{driven} 0 n{driven}_{driven} DC 0 AC {2 / z0[driven] ** 0.5:.17g}")
    nodes = [f"n{driven}_{k}" for k in ports for driven in ports]
    f, parts = ngspice(folder, netlist, "\n".join(lines), f"ac {sweep}", nodes)
    voltages = (parts[::2] + 1j * parts[1::2]).reshape(len(z0), len(z0), -1)
    return f, voltages / np.sqrt(z0)[:, None, None] - np.eye(len(z0))[..., None]


def ringing(folder, netlist, ports, step, stop):
    """A pulse into ports that are nearly open or shorted: the last tenth's size over the peak."""
    nodes = [f"n{k}" for k in range(ports)]
    lines = [
        f"X1 {' '.join(nodes)} {_call_of(netlist)}",
        f"I1 0 n0 PWL(0 0 {5 * step} 1 {10 * step} 0)",
    ]
    lines += [f"R{k} n{k} 0 {(2000, 1)[k % 2]}" for k in range(ports)]
    t, voltages = ngspice(folder, netlist, "\n".join(lines), f"tran {step} {stop}", nodes)
    return abs(voltages[:, t > 0.9 * stop]).max() / abs(voltages).max()
