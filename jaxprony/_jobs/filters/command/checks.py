"""Whether the options of `jaxprony fit` suit a file."""

from typing import Any

from jaxprony._jobs.filters.options import FitOptions
from jaxprony._jobs.options import flag
from jaxprony._jobs.sources import MAX_FIT_NUMBERS
from jaxprony._limits import MAX_ORDER

MAX_MEMBERS = 10**8
"""In one file. Each takes a few numbers in memory when the run is summed up."""
_KINDS_USING = {
    "length": {"impulse", "input-output"},
    "delay": {"impulse", "input-output", "frequency", "analog"},
    "tail": {"impulse"},
    "scale": {"magnitude"},
    "points": {"frequency", "magnitude", "analog"},
}
_KINDS_FOR = {
    **dict.fromkeys(("prony", "shanks", "pade"), ("impulse",)),
    "levy": ("frequency",),
}


def fitted_samples(source: Any, options: FitOptions) -> int:
    if source.kind in ("impulse", "input-output"):
        return min(options.length or source.length, source.length)
    return options.points or source.length


def check_source(source: Any, samples: int, options: FitOptions) -> None:
    if source.kind not in _KINDS_FOR.get(options.method, (source.kind,)):
        raise ValueError(f"--method {options.method} cannot fit {source.kind} data: leave it out")
    if source.count > MAX_MEMBERS:
        raise ValueError(f"it has {source.count:,} responses, above the limit of {MAX_MEMBERS:,}")
    if (options.offset or options.initial_state) and source.kind != "input-output":
        raise ValueError(
            f"--offset and --initial-state are for a plant, but this is {source.kind} data: if it "
            "holds an input and an output, add --kind input-output"
        )
    if options.minimum_phase and source.kind not in ("impulse", "magnitude"):
        raise ValueError(f"--minimum-phase needs impulse responses, but this is {source.kind} data")
    if source.kind != "analog" and max(options.degrees) > MAX_ORDER:
        raise ValueError(f"--order and --zeros must be at most {MAX_ORDER} for a digital filter")
    check_size(samples, options)
    equations = samples * (2 if source.kind in ("frequency", "analog") else 1)
    is_open = options.order == "auto" and options.max_order is None
    if (unknowns := 3 if is_open else sum(options.degrees) + 1) > equations:
        culprit = "--max-order" if options.order == "auto" else "--order or --zeros"
        raise ValueError(
            f"{samples} samples are too few for {unknowns} coefficients: lower {culprit}, or fit "
            "more samples"
        )


def check_kinds(kinds: set[str], options: FitOptions) -> None:
    """Those of all the files of a run."""
    if "analog" in kinds and len(kinds) > 1:
        raise ValueError("analog and digital responses cannot share a run: fit them separately")
    for name, users in _KINDS_USING.items():
        if getattr(options, name) and not kinds & users:
            raise ValueError(f"{flag(name)} has no meaning for {' or '.join(sorted(kinds))} data")


def check_size(samples: int, options: FitOptions) -> None:
    if samples * options.width > MAX_FIT_NUMBERS:
        raise ValueError(
            f"a fit of {samples:,} samples is above the limit of "
            f"{MAX_FIT_NUMBERS // options.width:,} at this order: lower --length or --order"
        )
