"""One filter, or a left and a right one, as a preset for an audio program.

A user's text never leaves its quotes.
"""

import itertools
import json
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxprony._jobs.filters.outputs.biquads import Bands, highest_db

MINIDSP_BIQUADS = 10
MINIDSP_RATES = (48000.0, 96000.0)
PIPEWIRE_RATE = 48000.0
"""That of its graph, unless the user has set another."""
_USUAL_RATES = (44100.0, 48000.0, 88200.0, 96000.0, 176400.0, 192000.0)
_ROUNDING_DB = 1e-6
"""A gain that only rounding puts above 0 dB gets no preamp."""


class Preset(NamedTuple):
    file: str
    """That of the measurement."""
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


def _prefixes(channels: Sequence[Preset]) -> list[str]:
    return ["left_", "right_"] if len(channels) == 2 else [""]


def _equalizer_apo(channels: Sequence[Preset]) -> list[str]:
    lines = [f"Preamp: {channels[0].preamp_db:.1f} dB"]
    for side, preset in zip("LR", channels, strict=False):
        lines += [f"Channel: {side}"] * (len(channels) == 2)
        lines += [f"Filter {n}: ON {text}" for n, text in enumerate(_apo_filters(preset), 1)]
    return lines


def _apo_filters(preset: Preset) -> list[str]:
    """LSC and HSC are the cookbook's shelves. LS and HS would move the frequency."""
    if preset.bands is None:
        return [f"IIR Order 2 Coefficients {' '.join(map(_number, row))}" for row in preset.sos]
    return [
        f"{('PK', 'LSC', 'HSC')[kind]} Fc {_number(f)} Hz Gain {_number(gain)} dB Q {q:.3f}"
        for kind, f, gain, q in zip(*preset.bands, strict=True)
    ]


def _camilladsp(channels: Sequence[Preset]) -> list[str]:
    first, steps = channels[0], []
    filters = {"preamp": ("Gain", f"gain: {first.preamp_db:.1f}")}
    for index, (prefix, preset) in enumerate(zip(_prefixes(channels), channels, strict=True)):
        own = {f"{prefix}band_{n}": ("Biquad", x) for n, x in enumerate(_biquads(preset), 1)}
        filters |= own
        steps += ["  - type: Filter", *[f"    channels: [{index}]"] * bool(prefix)]
        steps += [f"    names: [{', '.join(['preamp', *own])}]"]
    lines = [f"title: {_quoted(first.title)}", f"description: For {first.fs:g} Hz", "filters:"]
    for name, (kind, parameters) in filters.items():
        lines += [f"  {name}:", f"    type: {kind}", f"    parameters: {{{parameters}}}"]
    return [*lines, "pipeline:", *steps]


def _biquads(preset: Preset) -> list[str]:
    """Their parameters for CamillaDSP."""
    if preset.bands is None:
        biquads = [("Free", "b0 b1 b2 a1 a2", row[[0, 1, 2, 4, 5]]) for row in preset.sos]
    else:
        biquads = [
            (("Peaking", "Lowshelf", "Highshelf")[kind], "freq gain q", numbers)
            for kind, *numbers in zip(*preset.bands, strict=True)
        ]
    return [f"type: {kind}, {_fields(names, x, '{}: {}', ', ')}" for kind, names, x in biquads]


def _minidsp(channels: Sequence[Preset]) -> list[str]:
    """Its feedback has the opposite signs. It has no preamp, so the first biquad takes that in."""
    (preset,) = channels
    rows = (preset.sos if len(preset.sos) else np.array([[1.0, 0, 0, 1, 0, 0]]))[:, [0, 1, 2, 4, 5]]
    rows = rows * [1, 1, 1, -1, -1]
    rows[0, :3] *= 10 ** (preset.preamp_db / 20)
    blocks = [
        f"biquad{number},\n" + _fields("b0 b1 b2 a1 a2", row, "{}={}", ",\n")
        for number, row in enumerate(rows, 1)
    ]
    return [",\n".join(blocks)]


def _pipewire_rates(channels: Sequence[Preset]) -> list[float]:
    """Those that get coefficients. Bands can be worked out anew for any that holds them."""
    if any(one.bands is None for one in channels):
        return [channels[0].fs]
    highest = max(one.bands.frequency.max(initial=0) for one in channels if one.bands)
    return list(dict.fromkeys([channels[0].fs, *(x for x in _USUAL_RATES if highest < 0.49 * x)]))


def needs_its_rate(channels: Sequence[Preset]) -> bool:
    """Whether PipeWire has no coefficients for some usual rate."""
    return not set(_USUAL_RATES) <= set(_pipewire_rates(channels))


def _cascades_at(rate: float, channels: Sequence[Preset]) -> list[np.ndarray]:
    """Each begins with the preamp."""
    cascades, preamp_db = [one.sos for one in channels], channels[0].preamp_db
    if rate != channels[0].fs:
        cascades = [one.bands.sections(rate) for one in channels if one.bands]
        own = min(preamp_for(one.sos) for one in channels)
        # A preamp that serves other presets too stays, so that they keep their balance.
        preamp_db = min(*map(preamp_for, cascades), preamp_db if preamp_db < own else 0.0)
    return [np.r_[[[10 ** (preamp_db / 20), 0, 0, 1, 0, 0]], sos] for sos in cascades]


def _pipewire_graph(channels: Sequence[Preset]) -> list[str]:
    """Raw biquads, since some releases ignore a shelf's Q. PipeWire takes the nearest rate's."""
    cascades = {rate: _cascades_at(rate, channels) for rate in _pipewire_rates(channels)}
    nodes, links, inputs, outputs = [], [], [], []
    for side, (prefix, preset) in enumerate(zip(_prefixes(channels), channels, strict=True)):
        names = [f"{prefix}preamp", *(f"{prefix}band_{n + 1}" for n in range(len(preset.sos)))]
        for index, name in enumerate(names):
            nodes += [
                f"  {{ type = builtin name = {name} label = bq_raw config = {{ coefficients = ["
            ]
            for rate, sides in cascades.items():
                numbers = [round(rate), *sides[side][index]]
                nodes += [f"    {{ {_fields('rate b0 b1 b2 a0 a1 a2', numbers, '{} = {}', ' ')} }}"]
            nodes += ["  ] } }"]
        links += [
            f'  {{ output = "{a}:Out" input = "{b}:In" }}' for a, b in itertools.pairwise(names)
        ]
        inputs.append(f'"{names[0]}:In"')
        outputs.append(f'"{names[-1]}:Out"')
    ports = [f"inputs = [ {' '.join(inputs)} ]", f"outputs = [ {' '.join(outputs)} ]"]
    return ["nodes = [", *nodes, "]", "links = [", *links, "]", *ports]


def _pipewire(channels: Sequence[Preset]) -> list[str]:
    preset = channels[0]
    sink, output = (_quoted(f"effect_{end}.{preset.stem}") for end in ("input", "output"))
    arguments = [
        f"node.description = {_quoted(preset.title)}",
        f"media.name = {_quoted(preset.title)}",
        "filter.graph = {",
        *(f"  {line}" for line in _pipewire_graph(channels)),
        "}",
        *[f"audio.rate = {round(preset.fs)}"] * needs_its_rate(channels),
        "audio.channels = 2",
        "audio.position = [ FL FR ]",
        f"capture.props = {{ node.name = {sink} media.class = Audio/Sink }}",
        f"playback.props = {{ node.name = {output} node.passive = true }}",
    ]
    head = ["context.modules = [", "  { name = libpipewire-module-filter-chain", "    args = {"]
    return [*head, *(f"      {line}" for line in arguments), "    }", "  }", "]"]


WRITERS: dict[str, Callable[[Sequence[Preset]], list[str]]] = {
    "apo": _equalizer_apo,
    "camilladsp": _camilladsp,
    "minidsp": _minidsp,
    "pipewire": _pipewire,
}
