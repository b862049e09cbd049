"""Running a filter, and its gradient, beside SciPy's forward pass."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy import signal

import jaxprony as jp
from experiments._harness import Table
from experiments._workload import error_db
from experiments.benchmark.measuring import ORDER, Setup, timed

_HOP, _REPEATS = 512, 15


def ten_seconds(setup: Setup) -> Table:
    """Ten seconds at 48 kHz, order 16, float32, under jit, in times of `sosfilt`'s forward pass"""
    u = np.random.default_rng(0).normal(size=4800 if setup.quick else 480_000).astype(np.float32)
    sos = jp.fit(setup.h[0], ORDER, ORDER).model.sos().astype(np.float32)
    model, exact = jp.Model.from_sos(sos), signal.sosfilt(sos.astype(float), u)
    frames = model.with_delay(np.zeros(-(-len(u) // _HOP))).with_delay(0)
    runs: dict[str, tuple[Callable[..., Any], Any]] = {
        "Model.filter": (jp.Model.filter, model),
        "signal.sosfilt": (jp.signal.sosfilt, sos),
        f"a filter every {_HOP} samples": (functools.partial(jp.Model.filter, hop=_HOP), frames),
    }
    print(f"SciPy's own error is {error_db(signal.sosfilt(sos, u), exact):.0f} dB")
    table = []
    for name, (run, filters) in runs.items():
        given = jax.device_put((filters, u))
        forward, gradient = (jax.jit(x).lower(*given).compile() for x in (run, _gradient_of(run)))
        peer = timed(functools.partial(signal.sosfilt, sos, u), _REPEATS)[0]
        seconds, y = timed(functools.partial(forward, *given), _REPEATS)
        table.append(
            {
                "call": name,
                "error (dB)": float(error_db(np.asarray(y), exact)),
                "forward": seconds / peer,
                "gradient": timed(functools.partial(gradient, *given), _REPEATS)[0] / peer,
                "its memory (MB)": _megabytes(gradient),
            }
        )
    return table


def _gradient_of(run: Callable[..., Any]) -> Callable[..., Any]:
    """To the coefficients and the signal."""
    return jax.grad(lambda filters, u: jnp.sum(run(filters, u) ** 2), (0, 1))


def _megabytes(program: Any) -> float:
    """Of its arguments, its results and all that lies between, as XLA allots them."""
    use = program.memory_analysis()
    return (use.argument_size_in_bytes + use.output_size_in_bytes + use.temp_size_in_bytes) / 1e6
