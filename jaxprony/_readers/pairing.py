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
_RESPONSE = re.compile(r"mag|magn|magnitudes?|gain|ratio|spl|betrag|modulus|mod|abs|z|imped\w+")
_SIZE = re.compile(r"amplitude|ampl?|level|pegel")
# What is tabulated beside a response, and is not the response.
_SECONDARY = re.compile(
    r"drive|source|stimulus|excitation|generator|v?in|input|ref|reference|set|setpoint|bias|noise|"
    r"snr|target|limit|unwrapped|min|minimum|excess"
)
_DEVIATIONS = {"err", "error", "std", "stdev", "sd", "uncertainty"}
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
    if found:
        firsts, seconds = ([c for c in side if _is_primary(c)] for side in (firsts, seconds))
    for one, other in _by_order(firsts, seconds).items():
        if _disagree(one, other) and not chosen:
            raise _unclear([one], [other])
        found[one] = other
    return found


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


def _disagree(one: Column, other: Column) -> bool:
    """Whether two names are of different members of one family, as S11 and S21 are."""
    subjects = one.label.subject, other.label.subject
    numbers = [[term for term in subject if term.isdecimal()] for subject in subjects]
    if len(numbers[0]) == len(numbers[1]) and numbers[0] != numbers[1]:
        return True
    if len(subjects[0]) != len(subjects[1]):
        return False
    return any(
        {a, b} in _OPPOSITES or (a != b and len(a) == len(b) < 3 and a[:-1] == b[:-1])
        for a, b in zip(*subjects, strict=True)
    )


def _by_order(firsts: list[Column], seconds: list[Column]) -> Pairs:
    """The first with the first and so on, once the lesser candidates are set aside."""
    if not firsts or not seconds:
        return {}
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
    adjacent = all(b.number == a.number + 1 for a, b in zip(ones, others, strict=False))
    if len(ones) == len(others) or (len(ones) > len(others) and adjacent):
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
