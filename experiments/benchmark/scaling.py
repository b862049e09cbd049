"""How the time of `fit` grows with the batch, the length and the order."""

import time

import numpy as np

import jaxprony as jp
from experiments._harness import Table
from experiments.benchmark.measuring import ORDER, Setup

_BATCH = 320


def sweep(setup: Setup) -> Table:
    """`fit` over batch size, length (on noisy resonances that fill the record) and order"""
    h, stop = setup.h, 2 if setup.quick else None
    mixed = np.random.default_rng(0).permutation(h)
    cases = [(np.resize(mixed, (n, 256)), ORDER) for n in (1, 100, 10_000, 100_000)[:stop]]
    cases += [
        (_resonances(length, min(_BATCH, len(h))), ORDER)
        for length in (64, 1024, 8192, 65_536)[:stop]
    ]
    cases += [(mixed[:_BATCH], order) for order in (4, 8, 32, 64)[:stop]]
    table = []
    for batch, order in cases:
        jp.fit(batch[:_BATCH], order, order)
        began = time.perf_counter()
        found = jp.fit(batch, order, order)
        milliseconds = 1e3 * (time.perf_counter() - began) / len(batch)
        table.append(
            {
                "batch": len(batch),
                "length": batch.shape[1],
                "order": order,
                "ms per response": milliseconds,
                "steps": float(found.steps.mean()),
                "error (dB)": float(found.error_db.mean()),
            }
        )
    return table


def _resonances(length: int, count: int) -> np.ndarray:
    random, modes = np.random.default_rng(1), ORDER // 2
    angles = np.pi * (np.arange(modes) + random.uniform(0.2, 0.8, (count, modes))) / modes
    exponents = -random.uniform(2, 8, angles.shape) / length + 1j * angles
    clean = np.array([np.exp(np.outer(x, np.arange(length))).real.sum(axis=0) for x in exponents])
    return clean + 0.01 * random.normal(size=clean.shape)
