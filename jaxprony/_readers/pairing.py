"""Which phase belongs to which magnitude, and which imaginary part to which real part."""

import collections
import itertools
import re

from jaxprony._readers.contents import listing
from jaxprony._readers.labels import terms_of
from jaxprony._readers.options import option
from jaxprony._readers.trends import is_constant
from jaxprony._readers.units import Column

Pairs = dict[Column, Column]

_MOST_COMPARISONS = 10_000
"""The work grows with the square of the columns. Beyond 100 of each half, shared words pair none. A
round cap."""
_RESPONSE = re.compile(r"mag|magn|magnitudes?|gain|ratio|spl|betrag|modulus|mod|abs|z|imped\w+")
_SIZE = re.compile(r"amplitude|ampl?|level|pegel|r")
# What is tabulated beside a response, and is not the response.
_SECONDARY = re.compile(
    r"drive|source|stimulus|excitation|generator|v?in|input|ref|reference|set|setpoint|bias|noise|"
    r"snr|target|limit|unwrapped|min|minimum|excess"
)
_DEVIATIONS = {"err", "error", "std", "stdev", "sd", "uncertainty"}
# An analyser shows a magnitude as trace 1 and its phase as trace 2.
_SLOT = re.compile(r"\b(trace|trc|tr|ch|chan|channel|col|column|data|y) \d\b")
_OPPOSITES = [{"left", "right"}, {"in", "out"}, {"vin", "vout"}, {"input", "output"}]


def pair(firsts: list[Column], seconds: list[Column], *, chosen: bool = False) -> Pairs:
    """Match magnitudes or real parts with their other halves: by name, and then by order.

    With `chosen`, the user has picked these columns, so names that disagree are no objection.
    """
    if not chosen:
        firsts, seconds = (
            [c for c in side if not _DEVIATIONS & {*c.label.subject}] or side
            for side in (firsts, seconds)
        )
        if not all(is_constant(column.values) for column in firsts):
            firsts = [column for column in firsts if not _is_steady_drive(column)]
    found: Pairs = {}
    groups = collections.defaultdict[tuple[str, ...], tuple[list[Column], list[Column]]](
        lambda: ([], [])
    )
    for side, columns in enumerate((firsts, seconds)):
        for column in columns:
            groups[column.label.subject][side].append(column)
    for subject, (ones, others) in groups.items():
        found |= _by_order(ones, others) if subject else {}
    # A namesake that lost to a better one is not free for another partner.
    free = {subject for subject, sides in groups.items() if not (subject and all(sides))}
    firsts, seconds = ([c for c in side if c.label.subject in free] for side in (firsts, seconds))
    found |= _by_shared_words(firsts, seconds)
    taken = {*found, *found.values()}
    firsts, seconds = ([c for c in side if c not in taken] for side in (firsts, seconds))
    if found or sum(not is_constant(column.values) for column in firsts) > len(seconds):
        # A constant angle that no name claims is a parameter of the measurement.
        seconds = [column for column in seconds if not is_constant(column.values)]
    if found and not _alternate(firsts, seconds):
        firsts, seconds = ([c for c in side if _is_primary(c)] for side in (firsts, seconds))
    for one, other in _by_order(firsts, seconds).items():
        if _disagree(one, other, strict=bool(found)) and not chosen:
            raise _unclear([one], [other])
    return found | _by_order(firsts, seconds)


def rank(column: Column) -> int:
    """How plainly a name says that its column is the magnitude of a response."""
    terms = terms_of(column.label.name)
    named = any(map(_RESPONSE.fullmatch, terms)) or "|" in column.label.name
    return (4 if named else any(map(_SIZE.fullmatch, terms))) + 3 * (column.label.unit == "db")


def _is_steady_drive(column: Column) -> bool:
    """An allpass has a constant gain too, and a coil a constant real part."""
    is_level = column.label.role != "real" and rank(column) in (0, 1)
    return is_level and is_constant(column.values)


def _is_primary(column: Column) -> bool:
    return not any(map(_SECONDARY.fullmatch, column.label.subject))


def _by_shared_words(firsts: list[Column], seconds: list[Column]) -> Pairs:
    """Pairs of which each half has more of its name in common with the other than with any."""
    if len(firsts) * len(seconds) > _MOST_COMPARISONS:
        return {}
    shared = {
        (one, other): len({*one.label.subject} & {*other.label.subject})
        for one, other in itertools.product(firsts, seconds)
        if not _disagree(one, other) and _is_primary(one) == _is_primary(other)
    }
    shared = {both: count for both, count in shared.items() if count}
    return {
        one: other
        for (one, other), count in shared.items()
        if all(shared.get((one, c), 0) < count for c in seconds if c is not other)
        and all(shared.get((c, other), 0) < count for c in firsts if c is not one)
    }


def _disagree(one: Column, other: Column, strict: bool = False) -> bool:
    """Whether two names are of different members of one family, as S11 and S21 are.

    Where other columns were paired by name, be `strict`: A and B, or Ch1 and Ch2, differ too.
    """
    subjects = [" ".join(column.label.subject) for column in (one, other)]
    ours, theirs = (text.split() if strict else _SLOT.sub("", text).split() for text in subjects)
    numbers = [[term for term in terms if term.isdecimal()] for terms in (ours, theirs)]
    if len(numbers[0]) == len(numbers[1]) and numbers[0] != numbers[1]:
        return True
    lengths = (1, 2) if strict else (2,)
    return len(ours) == len(theirs) and any(
        {a, b} in _OPPOSITES or (a != b and len(a) == len(b) in lengths and a[:-1] == b[:-1])
        for a, b in zip(ours, theirs, strict=True)
    )


def _alternate(firsts: list[Column], seconds: list[Column]) -> bool:
    """Whether each column is followed at once by one of the other kind."""
    return [column.number + 1 for column in firsts] == [column.number for column in seconds]


def _by_order(firsts: list[Column], seconds: list[Column]) -> Pairs:
    """The first with the first and so on, once the lesser candidates are set aside."""
    if not firsts or not seconds:
        return {}
    if _alternate(firsts, seconds):
        return dict(zip(firsts, seconds, strict=True))
    primary = [[c for c in side if _is_primary(c)] or side for side in (firsts, seconds)]
    varying = [[c for c in side if not is_constant(c.values)] or side for side in primary]
    for ones, others in (varying, primary):
        if len(ones) == len(others):
            return dict(zip(ones, others, strict=True))
    ones, others = varying
    if len(ones) > len(others):
        least = sorted(map(rank, ones))[-len(others)]
        ones = [column for column in ones if rank(column) >= least]
    else:
        others = [column for column in others if not column.label.subject] or others
        # The same angle is often given in degrees and in radians.
        others = [c for c in others if c.label.unit == others[0].label.unit]
    # Candidates left over at the end cannot be meant, if each other one is next to its partner.
    if len(ones) == len(others) or _alternate(ones[: len(others)], others):
        return dict(zip(ones, others, strict=False))
    raise _unclear(*varying)


class UnclearPairs(ValueError):
    pass


def _unclear(firsts: list[Column], seconds: list[Column]) -> UnclearPairs:
    ones, others = (listing([column.name for column in side], 4) for side in (firsts, seconds))
    return UnclearPairs(
        f"the names do not say how {others} and {ones} belong together: choose the halves of "
        f"each response with {option('columns')}"
    )
