"""Filters with shared poles as a C header: banks of sections, and each filter's weights."""

import collections
import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxprony._jobs.contract import Results
from jaxprony._jobs.filters.outputs import bank_code
from jaxprony._jobs.filters.outputs.c_header import c_float, c_string
from jaxprony._jobs.filters.outputs.stored import BANK_HEADER
from jaxprony._readers.contents import counted
from jaxprony._status import is_usable
from jaxprony._store.folder import Folder
from jaxprony._store.names import member_name
from jaxprony._store.schema import Manifest

if TYPE_CHECKING:
    from jaxprony._jobs.filters.outputs.banks import SectionBank

_SINGLE = np.finfo(np.float32)
_LONGEST_DELAY = 2**24
"""Up to here, float32 holds every whole number."""
_IN_A_ROW = 5
"""Numbers in a line of the header."""


class _BankFilter(NamedTuple):
    file: str
    name: str
    ok: bool
    receiver: int
    """-1 if the source is not known."""
    source: Sequence[float]
    delay: float
    weights: np.ndarray


def check(manifest: Manifest) -> None:
    settings = manifest["settings"]
    if "shared_poles" not in settings:
        raise ValueError(
            "a bank holds filters with shared poles, but equalizers share none: export c"
        )
    if not settings["shared_poles"]:
        raise ValueError(
            "a bank holds filters with shared poles, but each of these has its own: fit with "
            "--shared-poles, and --share-across file for one bank over all of a file's directions"
        )


def write(results: Results) -> list[str]:
    from jaxprony._jobs.filters.outputs.banks import banks_of

    folder = results.folder
    banks, filters = list(banks_of(folder)), _with_sound_delays(list(_filters_of(folder)))
    numbers = [number for number, bank in enumerate(banks) for _ in range(bank.size)]
    with folder.atomic(BANK_HEADER, text=True) as file:
        file.write(bank_code.START)
        file.writelines(f"#define JAXPRONY_BANK_{x}\n" for x in _sizes(banks, filters))
        file.write(bank_code.TYPES)
        file.writelines(_bank_tables(banks))
        file.writelines(_filter_tables(filters, numbers))
        window = np.kaiser(bank_code.TAPS, bank_code.KAISER_BETA)
        file.write(_array("window", window * (-1) ** np.arange(bank_code.TAPS)))
        file.write(bank_code.FUNCTIONS)
    _tell(results, banks, filters, numbers)
    return [BANK_HEADER]


def _filters_of(folder: Folder) -> Iterator[_BankFilter]:
    for piece in folder.pieces():
        labels = zip(piece["file_name"].tolist(), piece["channel"].tolist(), strict=True)
        for row, (file, channel) in enumerate(labels):
            name, ok = member_name(file, channel), bool(is_usable(piece["status"][row]))
            weights = np.where(ok, piece["model_numerator"][row, : piece["nb"][row] + 1], 0)
            largest = float(abs(weights).max())
            if largest and not float(_SINGLE.tiny) <= largest <= float(_SINGLE.max):
                raise ValueError(
                    f"the gain of {name} is beyond float32: scale the input, or export csv"
                )
            receiver, source = -1, [0.0] * 3
            if "place" in piece and not np.isnan((place := piece["place"][row])[0]):
                receiver, source = int(place[6]), place[:3].tolist()
            delay = float(np.nan_to_num(piece["delay"][row]))
            yield _BankFilter(file, name, ok, receiver, source, delay, weights)


def _with_sound_delays(filters: Sequence[_BankFilter]) -> list[_BankFilter]:
    """A failed filter's delay means nothing, and must not lengthen the others' line."""
    usable = [one.delay for one in filters if one.ok] or [0.0]
    low, high = min(usable), max(usable)
    if max(-low, high) > _LONGEST_DELAY:
        raise ValueError(f"a delay is beyond {_LONGEST_DELAY:,} samples: export csv")
    return [one._replace(delay=min(max(one.delay, low), high)) for one in filters]


def _sizes(banks: Sequence["SectionBank"], filters: Sequence[_BankFilter]) -> list[str]:
    """The interpolator reads on both sides of a delay, so short ones need a latency."""
    delays, half = [one.delay for one in filters], bank_code.TAPS // 2
    latency = max(half - 1 - math.floor(min(delays)), 0)
    return [
        f"NUM_BANKS {len(banks)}",
        f"NUM_FILTERS {len(filters)}",
        f"MAX_WEIGHTS {max(bank.weights for bank in banks)}",
        f"MAX_SECTIONS {max(1, *(len(bank.sections) for bank in banks))}",
        f"LATENCY {latency} /* samples that jaxprony_bank_delay adds to every delay */",
        f"LINE_LENGTH {1 << (math.ceil(max(delays)) + latency + half).bit_length()}",
        f"TAPS {bank_code.TAPS}",
    ]


def _bank_tables(banks: Sequence["SectionBank"]) -> Iterator[str]:
    entries, first = [], 0
    for number, bank in enumerate(banks):
        name = f"jaxprony_bank_sections_{number}" if len(bank.sections) else "0"
        if len(bank.sections):  # C has no empty arrays.
            yield f"static const jaxprony_bank_section {name}[] = {{\n"
            for side, a, b, c, d in (
                map(_numbers, np.split(x, [1, 5, 7, 9])) for x in bank.sections
            ):
                yield f"    {{{side}, {{{a}}},\n     {{{b}}}, {{{c}}}, {d}}},\n"
            yield "};\n"
        counts = f"{bank.in_front}, {bank.delays}, {len(bank.sections) - bank.in_front}"
        entries.append(
            f"    {{{first}, {bank.size}, {bank.weights}, {c_float(bank.fs)}, {counts}, {name}}},\n"
        )
        first += bank.size
    yield "\nstatic const jaxprony_bank jaxprony_banks[] = {\n"
    yield from entries
    yield "};\n\n"


def _filter_tables(filters: Sequence[_BankFilter], numbers: Sequence[int]) -> Iterator[str]:
    yield from (_array(f"weights_{index}", one.weights) for index, one in enumerate(filters))
    yield "\nstatic const jaxprony_bank_filter jaxprony_bank_filters[] = {\n"
    for index, (one, number) in enumerate(zip(filters, numbers, strict=True)):
        facts = f"{one.ok:d}, {number}, {one.receiver}, {_numbers(np.r_[one.source, one.delay])}"
        yield f"    {{{c_string(one.name)}, {facts}, jaxprony_bank_weights_{index}}},\n"
    yield "};\n\n"


def _array(name: str, values: np.ndarray) -> str:
    rows = (_numbers(values[k : k + _IN_A_ROW]) for k in range(0, len(values), _IN_A_ROW))
    lines = "".join(f"    {row},\n" for row in rows)
    return f"static const float jaxprony_bank_{name}[] = {{\n{lines}}};\n"


def _numbers(values: np.ndarray) -> str:
    """Rounded first, since compilers warn of a constant that underflows."""
    with np.errstate(over="ignore"):
        single = values.astype(np.float32)
    if not np.isfinite(single).all():
        raise ValueError("a pole or a position is beyond float32: export csv")
    return ", ".join(map(c_float, single.tolist()))


def _tell(
    results: Results,
    banks: Sequence["SectionBank"],
    filters: Sequence[_BankFilter],
    numbers: Sequence[int],
) -> None:
    path = results.folder.path / BANK_HEADER
    results.remarks["bank"] = f"{counted(len(filters), 'filter')} in {counted(len(banks), 'bank')}"
    if spoilt := sum(bank.is_spoilt for bank in banks):
        results.warnings.append(
            f"{spoilt:,} of {len(banks):,} banks in {path} have poles too near the unit circle for "
            "float32: fit with a lower --max-radius"
        )
    placed = {(one.file, n) for one, n in zip(filters, numbers, strict=True) if one.receiver >= 0}
    for file, count in collections.Counter(file for file, _ in placed).most_common(1):
        if count > 1:
            results.warnings.append(
                f"the directions of {file} lie in {count:,} banks of {path}, and weights can be "
                "switched only within one: fit with --share-across file"
            )
