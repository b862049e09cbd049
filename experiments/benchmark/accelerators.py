"""The accelerator layout: its shape as compiled for an H100, and its time on the device at hand."""

import contextlib
import functools
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple
from unittest import mock

import jax
import numpy as np

import jaxprony as jp
from experiments._harness import Table
from experiments._workload import in_use
from experiments.benchmark import gpu_programs
from experiments.benchmark.measuring import ORDER, Setup, timed
from jaxprony._jax.platforms import traced_for
from jaxprony._solver import runner, slots

_COUNT, _CHANNELS = 4096, 16
_SECONDS_A_LAUNCH = 5e-6
_OPEN_TURNS = 10
"""Those of a loop within a step that a condition ends: roots, Stein sums, dampings."""
_STEP_NAMES = {"_of_problem": "relocation", "_in_general": "Newton", "_in_levels": "Newton"}


class Job(NamedTuple):
    name: str
    samples: Callable[[np.ndarray], np.ndarray]
    """From impulse responses, as many samples as each of those has."""
    fit: Callable[[Any], jp.Fit]


def _grid(samples: Any) -> np.ndarray:
    return np.arange(1, samples.shape[-1] + 1) / (2 * samples.shape[-1])


def _spectra(h: np.ndarray) -> np.ndarray:
    return np.fft.rfft(h, 2 * h.shape[-1])[..., 1:]


def _digital(kind: Any) -> Callable[[Any], jp.Fit]:
    return lambda x: jp.fit(kind(x, _grid(x), fs=1), ORDER, ORDER)


_IMPULSE = Job("impulse", np.asarray, lambda h: jp.fit(h, ORDER, ORDER))
_JOBS = [
    _IMPULSE,
    Job("frequency", _spectra, _digital(jp.FrequencyResponse)),
    Job("magnitude", lambda h: abs(_spectra(h)), _digital(jp.MagnitudeResponse)),
    Job(
        f"analog, {_CHANNELS} share poles",
        lambda h: _spectra(h).reshape(-1, _CHANNELS, h.shape[-1]),
        lambda H: jp.fit(jp.AnalogResponse(H, _grid(H)), ORDER, ORDER, shared_poles=True),
    ),
]


def step_shapes(setup: Setup) -> Table:
    """One step on a block, compiled for an H100: 4,096 responses at order 16. Nothing is timed"""
    if not _can_compile():
        return []
    cases = [(job, 256, real) for job in _JOBS for real in (np.float32, np.float64)]
    cases += [(_IMPULSE, 4096, real) for real in (np.float32, np.float64)]
    table = []
    for job, length, real in cases[: 1 if setup.quick else None]:
        samples = job.samples(np.zeros((_COUNT, length), real))
        with jax.enable_x64(real == np.float64), traced_for("accelerator"):
            for name, stage, block, arguments in _stages(job, samples):
                row = {"job": job.name, "samples": length, "type": real.__name__, "step": name}
                table.append(row | {"block": block} | _shape_of_step(stage, arguments))
    return table


def whole_programs(setup: Setup) -> Table:
    """Whole programs for an H100: 4,096 KEMAR responses in float32. The time is an estimate"""
    if not _can_compile():
        return []
    samples = jax.ShapeDtypeStruct((_COUNT, setup.h.shape[-1]), np.float32)
    with traced_for("accelerator"):
        shapes = [(block, _shape_of_step(x, y)) for _, x, block, y in _stages(_IMPULSE, samples)]
    steps = _IMPULSE.fit(setup.h.astype(np.float32)).steps
    # Each block's worth of members takes the mean, and the slowest may start last.
    blocks = _COUNT // shapes[0][0]
    turns = (blocks - 1) * steps.mean() + steps.max()
    estimate = f"{turns * max(shape['estimate (ms)'] for _, shape in shapes):.0f}"
    programs = {
        "fit": (lambda h: _IMPULSE.fit(h).error_db, estimate),
        "its gradient": (jax.grad(lambda h: abs(_IMPULSE.fit(h).model.poles()).sum()), ""),
    }
    table = []
    for name, (function, estimate) in programs.items():
        program = gpu_programs.compiled(function, samples)
        body = gpu_programs.outline(program.as_text())
        table.append(
            {
                "program": name,
                "dearest step": body.dearest_step().launches(),
                "outside loops": body._replace(loops=[]).launches(),
                "longest fixed loop": body.longest_loop(),
                "memory (MB)": round(program.memory_analysis().temp_size_in_bytes / 1e6),
                "mean steps": float(steps.mean()),
                "most steps": int(steps.max()),
                "estimate (ms)": estimate,
            }
        )
    return table


def on_this_device(setup: Setup) -> Table:
    """Measured on JAX's default device, from NumPy arrays and back; errors of the first 48 in dB"""
    is_small = setup.quick or jax.default_backend() == "cpu"
    h = np.resize(
        setup.h[:: 1 if setup.quick else 5],
        (48 if setup.quick else 512 if is_small else _COUNT, 256),
    )
    table = []
    for job in _JOBS[: 1 if setup.quick else None]:
        for real in np.float32, np.float64:
            row = {"job": job.name, "type": real.__name__, "responses": len(h)}
            try:
                table.append(row | _measured(job, h, real))
            except jax.errors.JaxRuntimeError as error:
                print(f"{job.name}, {real.__name__}: {str(error)[:300]}")
    return table


def _measured(job: Job, h: np.ndarray, real: type) -> dict[str, Any]:
    call, began = functools.partial(job.fit, job.samples(h.astype(real))), time.perf_counter()
    call()
    first = time.perf_counter() - began
    seconds, found = timed(call, repeats=1)
    errors = (found.error_db if found.rms_db is None else found.rms_db).reshape(-1)[:48]
    if job is _IMPULSE:
        errors = [in_use(*x)[1] for x in zip(found.model[:48].sos().astype(float), h, strict=False)]
    return {
        "first call (s)": first,
        "ms a response": 1e3 * seconds / len(h),
        "error": float(np.mean(errors)),
        "steps": float(found.steps.mean()),
        "usable (%)": 100 * float(found.ok.mean()),
    }


def _can_compile() -> bool:
    with contextlib.suppress(RuntimeError, NotImplementedError, AttributeError):
        return bool(gpu_programs.h100())
    print('skipped: it needs Python 3.12 or later, and pip install -e ".[cuda,bench]" (4.4 GB)')
    return False


def _stages(job: Job, samples: Any) -> Iterator[tuple[str, Callable[..., Any], int, Any]]:
    """The loops that a fit would run, each with its block's size and its arguments' shapes."""
    seen, inline = {}, runner._inline

    def noting(function: Any, static: tuple[Any, ...], *arrays: Any) -> Any:
        if static[0] is slots.iterate_queue:
            shapes = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype), arrays)
            seen[_STEP_NAMES[static[1].__name__]] = (
                functools.partial(function, *static),
                static[3],
                shapes,
            )
        return inline(function, static, *arrays)

    jax.clear_caches()
    with mock.patch.object(runner, "_inline", noting):
        jax.eval_shape(job.fit, samples)
    return ((name, *found) for name, found in seen.items())


def _shape_of_step(stage: Callable[..., Any], arguments: Any) -> dict[str, Any]:
    program = gpu_programs.compiled(stage, *arguments)
    step = gpu_programs.outline(program.as_text()).dearest_step()
    seconds = step.launches(_OPEN_TURNS) * _SECONDS_A_LAUNCH
    seconds += step.bytes_moved(_OPEN_TURNS) / gpu_programs.BYTES_A_SECOND
    # XLA's own sum counts the body of each loop once, which is one step.
    cost = jax.jit(stage).lower(*arguments).cost_analysis()
    return {
        "launches": step.launches(),
        "longest loop": step.longest_loop(),
        "Gflop": cost["flops"] / 1e9,
        "moved (MB)": round(step.bytes_moved() / 1e6),
        "memory (MB)": round(program.memory_analysis().temp_size_in_bytes / 1e6),
        "estimate (ms)": 1e3 * seconds,
    }
