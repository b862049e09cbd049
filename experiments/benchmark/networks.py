"""Passive networks, against scikit-rf's vector fitting and enforcement."""

import contextlib
import time
import warnings

import numpy as np

import jaxprony as jp
from experiments._harness import Table
from experiments._workload import error_db
from experiments.benchmark.measuring import SHARED, Setup, print_peak_memory, timed

_FILES = {"touchstone/Agilent_E5071B.s4p": 57, "boards/PowerSI_example.S8P": 24}


def passive_files(setup: Setup) -> Table:
    """Fit and enforcement, against scikit-rf at the same order and with `auto_fit`"""
    table = []
    for name, order in _FILES.items():
        if not (path := SHARED / "data" / name).exists():
            print(f"skipped: copy scikit-rf's {path.name} to ../shared/data/{name}")
            continue
        target = jp.read(path)
        seconds, net = timed(
            lambda x=target, n=order: jp.fit_network(x, n), 1 if setup.quick else 3
        )
        ours = {"file": path.name, "time (s)": seconds, "error (dB)": float(net.network_error_db)}
        ours["passive"] = str(jp.passivity(net).passive)
        for given in order, None:
            theirs = _by_scikit_rf(target, given)
            table.append(ours | theirs | {"ratio": theirs["its time (s)"] / seconds})
    return table


def _by_scikit_rf(target: jp.AnalogResponse, order: int | None) -> dict:
    import skrf
    from skrf.vectorFitting import VectorFitting

    peer = VectorFitting(skrf.Network(f=target.f, f_unit="Hz", s=np.moveaxis(target.H, -1, 0)))
    with warnings.catch_warnings(action="ignore"):
        began = time.perf_counter()
        if order:
            peer.vector_fit(n_poles_real=2 - order % 2, n_poles_cmplx=(order - 1) // 2)
        else:
            peer.auto_fit()
        with contextlib.suppress(np.linalg.LinAlgError):
            peer.passivity_enforce()
        seconds, is_passive = time.perf_counter() - began, peer.is_passive()
    fitted = [peer.get_model_response(*entry, target.f) for entry in np.ndindex(target.H.shape[:2])]
    return {
        "scikit-rf": f"{'vector_fit' if order else 'auto_fit'}, {peer.get_model_order(peer.poles)}",
        "its time (s)": seconds,
        "its error (dB)": float(error_db(np.ravel(fitted), target.H.ravel())),
        "its passive": str(is_passive),
    }


def many_ports(setup: Setup) -> Table:
    """Made-up resonators with little loss, in noise at -80 dB, with compilation"""
    table = []
    for ports, order, points in [(4, 12, 100)] if setup.quick else [(32, 60, 1000), (2, 400, 2000)]:
        f = np.linspace(1e7, 1e10, points)
        target, began = jp.AnalogResponse(_resonators(ports, order, f), f), time.perf_counter()
        net = jp.fit_network(target, order)
        table.append({"ports": ports, "poles": order, "frequencies": points})
        table[-1] |= {
            "time (s)": time.perf_counter() - began,
            "before (dB)": float(net.free_error_db),
        }
        table[-1] |= {"passive (dB)": float(net.network_error_db)}
    print_peak_memory()
    return table


def _resonators(ports: int, order: int, f: np.ndarray) -> np.ndarray:
    random, k = np.random.default_rng(0), np.arange(0, order, 2)
    w = 2 * np.pi * f[-1] * (k + 1 + random.uniform(-0.7, 0.7, len(k))) * 1.1 / order
    a, b = np.zeros((order, order)), np.zeros((order, ports))
    a[k, k + 1], a[k + 1, k] = w, -w
    b[k + 1] = random.normal(size=(len(k), ports)) * np.sqrt(w[-1] / order / ports**0.5)
    poles, vectors = np.linalg.eig(a - b @ b.T / 2 - 1e-3 * np.diag(np.repeat(w, 2)))
    residues = (b.T @ vectors)[:, None] * np.linalg.solve(vectors, b).T
    H = np.eye(ports)[..., None] - residues @ (1 / (2j * np.pi * f - poles[:, None]))
    return H + 1e-4 * random.normal(size=(*H.shape, 2)).view(complex)[..., 0] / 2**0.5
