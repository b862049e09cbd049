"""`jaxprony modes`: the exponentials in each time record of a file."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np

import jaxprony as jp
from jaxprony._cli import settings
from jaxprony._cli.console import Console, complain, one_line
from jaxprony._cli.inputs import BLOCK_SAMPLES, MAX_FIT_NUMBERS
from jaxprony._readers import ReadOptions, open_source
from jaxprony._results.tables import status_name


def print_modes(values: dict[str, Any], console: Console) -> int:
    order, shared = values["order"], values.get("shared_poles", False)
    if not 1 <= order <= settings.MAX_ORDER:
        raise ValueError(f"--order must be from 1 to {settings.MAX_ORDER}, not {order}")
    with open_source(values["file"], settings.pick(ReadOptions, values)) as source:
        source.refuse_unused()
        _check(source, order, shared)
        description = one_line(f"{values['file']}: {source.description}")
        if not values.get("json"):
            console.say(description)
        channels, failed = [], 0
        for name, modes in _fit(source, order, values.get("offset", False), shared):
            failed += not modes.ok
            if values.get("json"):
                channels.append(_as_json(name, modes, values.get("offset", False)))
            else:
                print(_as_text(name, modes, values.get("offset", False)), flush=True)
        if values.get("json"):
            fs = source.fs if source.has_rate else None
            head = {"format_version": 1, "description": description, "fs": fs}
            print(json.dumps(head | {"channels": channels}, indent=1, allow_nan=False))
        if failed == source.count:
            complain("no channel could be fitted")
        return int(failed == source.count)


def _check(source: Any, order: int, shared: bool) -> None:
    if source.kind != "impulse":
        raise ValueError(
            f"{source.path} holds {source.kind} data, but modes needs time records: use "
            "jaxprony fit, and model.modes() in Python"
        )
    samples = source.length * (source.count if shared else 1)
    if samples > (most := MAX_FIT_NUMBERS // (order + 1)):
        raise ValueError(
            f"a fit of {samples:,} samples is above the limit of {most:,} at this order: lower "
            "--order, or choose fewer with --time-range"
        )


def _fit(source: Any, order: int, offset: bool, shared: bool) -> Iterator[Any]:
    """Each channel's name and modes."""
    block = source.count if shared else max(BLOCK_SAMPLES // source.length, 1)
    for start in range(0, source.count, block):
        span = start, min(start + block, source.count)
        target = source.target(*span)
        y = target.h.astype(np.result_type(target.h, float))
        found = jp.fit_exponentials(
            y, order, fs=source.fs, offset=offset, weights=target.weights, shared_poles=shared
        )
        yield from zip(source.names(*span), found, strict=True)


def _as_text(name: str, modes: Any, has_offset: bool) -> str:
    heading = f"\n{one_line(name)}: {status_name(modes.status)}"
    if not modes.ok:
        return heading
    offset = f", offset {modes.offset:.7g} +- {modes.offset_std:.2g}" if has_offset else ""
    return f"{heading}, error {modes.error_db:.1f} dB{offset}\n{modes.table()}"


def _as_json(name: str, modes: Any, has_offset: bool) -> dict[str, Any]:
    numbers = {"error_db": modes.error_db, "offset": modes.offset.real}
    if has_offset:
        numbers["offset_std"] = modes.offset_std
    if np.iscomplexobj(modes.offset):
        numbers["offset_imag"] = modes.offset.imag
    known = {k: float(x) if modes.ok and np.isfinite(x) else None for k, x in numbers.items()}
    return {
        "name": name,
        "status": status_name(modes.status),
        **known,
        "modes": modes.table().rows(),
    }
