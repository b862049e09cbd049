"""One filter as a preset for an audio program. A user's text never leaves its quotes."""

import itertools
import json
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxprony._jobs.filters.outputs.biquads import Bands, highest_db

MINIDSP_BIQUADS = 10
_USUAL_RATES = (44100.0, 48000.0, 88200.0, 96000.0, 176400.0, 192000.0)
_ROUNDING_DB = 1e-6
"""A gain that only rounding puts above 0 dB gets no preamp."""


class Preset(NamedTuple):
    title: str
    stem: str
    """The name of its file, which has no character that a format could take for its own."""
    fs: float
    sos: np.ndarray
    bands: Bands | None
    """None for free biquads."""
    preamp_db: float


def as_written(bands: Bands) -> Bands:
    """Those that do something, to the digits that a preset has.

    Equalizer APO takes a frequency with three decimals for thousands, so none has as many.
    """
    rounded = Bands(
        bands.kind, *(x.astype(float).round(n) for x, n in zip(bands[1:], (2, 2, 3), strict=True))
    )
    return Bands(*(x[rounded.gain_db != 0] for x in rounded))


def preamp_for(sos: np.ndarray) -> float:
    """To a tenth of a dB, for the coefficients as they are and when rounded to float32."""
    highest = max(highest_db(x) for x in (sos, sos.astype(np.float32).astype(float)))
    return min(math.floor(10 * (_ROUNDING_DB - min(highest, 1000))) / 10, 0) + 0.0


def _number(value: float) -> str:
    """Without an exponent, which YAML would not take for a number."""
    return np.format_float_positional(value + 0.0, trim="-")


def _quoted(text: str) -> str:
    return json.dumps("".join(c if c.isprintable() else " " for c in text), ensure_ascii=False)


def _fields(names: str, values: Any, pattern: str, separator: str) -> str:
    pairs = zip(names.split(), map(_number, values), strict=True)
    return separator.join(pattern.format(*pair) for pair in pairs)


def _equalizer_apo(preset: Preset) -> list[str]:
    """LSC and HSC are the cookbook's shelves. LS and HS would move the frequency."""
    if preset.bands is None:
        filters = [f"IIR Order 2 Coefficients {' '.join(map(_number, row))}" for row in preset.sos]
    else:
        filters = [
            f"{('PK', 'LSC', 'HSC')[kind]} Fc {_number(f)} Hz Gain {_number(gain)} dB Q {q:.3f}"
            for kind, f, gain, q in zip(*preset.bands, strict=True)
        ]
    lines = [f"Filter {number}: ON {text}" for number, text in enumerate(filters, 1)]
    return [f"Preamp: {preset.preamp_db:.1f} dB", *lines]


def _camilladsp(preset: Preset) -> list[str]:
    if preset.bands is None:
        biquads = [("Free", "b0 b1 b2 a1 a2", row[[0, 1, 2, 4, 5]]) for row in preset.sos]
    else:
        biquads = [
            (("Peaking", "Lowshelf", "Highshelf")[kind], "freq gain q", numbers)
            for kind, *numbers in zip(*preset.bands, strict=True)
        ]
    filters = {"preamp": ("Gain", f"gain: {preset.preamp_db:.1f}")}
    for number, (kind, names, values) in enumerate(biquads, 1):
        filters[f"band_{number}"] = (
            "Biquad",
            f"type: {kind}, {_fields(names, values, '{}: {}', ', ')}",
        )
    lines = [f"title: {_quoted(preset.title)}", f"description: For {preset.fs:g} Hz", "filters:"]
    for name, (kind, parameters) in filters.items():
        lines += [f"  {name}:", f"    type: {kind}", f"    parameters: {{{parameters}}}"]
    return [*lines, "pipeline:", "  - type: Filter", f"    names: [{', '.join(filters)}]"]


def _minidsp(preset: Preset) -> list[str]:
    """Its feedback has the opposite signs. It has no preamp, so the first biquad takes that in."""
    rows = (preset.sos if len(preset.sos) else np.array([[1.0, 0, 0, 1, 0, 0]]))[:, [0, 1, 2, 4, 5]]
    rows = rows * [1, 1, 1, -1, -1]
    rows[0, :3] *= 10 ** (preset.preamp_db / 20)
    blocks = [
        f"biquad{number},\n" + _fields("b0 b1 b2 a1 a2", row, "{}={}", ",\n")
        for number, row in enumerate(rows, 1)
    ]
    return [",\n".join(blocks)]


def _pipewire(preset: Preset) -> list[str]:
    """Raw biquads, since some releases ignore a shelf's Q. PipeWire takes the nearest rate's."""
    cascades = {preset.fs: (preset.preamp_db, preset.sos)}
    for rate in _USUAL_RATES:
        if (bands := preset.bands) and rate != preset.fs and np.all(bands.frequency < 0.49 * rate):
            cascades[rate] = preamp_for(bands.sections(rate)), bands.sections(rate)
    names = ["preamp", *(f"band_{number + 1}" for number in range(len(preset.sos)))]
    tables = {rate: [[10 ** (x / 20), 0, 0, 1, 0, 0], *sos] for rate, (x, sos) in cascades.items()}
    nodes = []
    for index, name in enumerate(names):
        nodes += [f"  {{ type = builtin name = {name} label = bq_raw config = {{ coefficients = ["]
        for rate, rows in tables.items():
            numbers = _fields("rate b0 b1 b2 a0 a1 a2", [round(rate), *rows[index]], "{} = {}", " ")
            nodes += [f"    {{ {numbers} }}"]
        nodes += ["  ] } }"]
    links = [f'  {{ output = "{a}:Out" input = "{b}:In" }}' for a, b in itertools.pairwise(names)]
    sink, output = (_quoted(f"effect_{end}.{preset.stem}") for end in ("input", "output"))
    arguments = [
        f"node.description = {_quoted(preset.title)}",
        f"media.name = {_quoted(preset.title)}",
        "filter.graph = {",
        *(f"  {line}" for line in ["nodes = [", *nodes, "]", "links = [", *links, "]"]),
        "}",
        "audio.channels = 2",
        "audio.position = [ FL FR ]",
        f"capture.props = {{ node.name = {sink} media.class = Audio/Sink }}",
        f"playback.props = {{ node.name = {output} node.passive = true }}",
    ]
    head = ["context.modules = [", "  { name = libpipewire-module-filter-chain", "    args = {"]
    return [*head, *(f"      {line}" for line in arguments), "    }", "  }", "]"]


WRITERS: dict[str, Callable[[Preset], list[str]]] = {
    "apo": _equalizer_apo,
    "camilladsp": _camilladsp,
    "minidsp": _minidsp,
    "pipewire": _pipewire,
}
