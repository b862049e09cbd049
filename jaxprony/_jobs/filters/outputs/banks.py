"""Filters with the same poles as one bank of sections, in single precision."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxprony._jobs.filters.outputs import models
from jaxprony._kernels.recursion import Cells
from jaxprony._model import basis
from jaxprony._model.model_methods import Member
from jaxprony._store.folder import Folder
from jaxprony._store.schema import Piece

_DAMPING = 1 - 2.0**-21
"""A stable section's matrix has a norm of at most 1, and rounding adds less than this takes."""


class SectionBank(NamedTuple):
    """A filter's weights multiply the input after the front, its delays, then the other states."""

    size: int
    """How many filters, which follow those of the bank before."""
    fs: float
    weights: int
    in_front: int
    delays: int
    sections: Float[np.ndarray, "sections 10"]
    """Rows of side, a (4), b (2), c (2) and d, for x' = side x + a x + b u and y = c x + d u."""
    is_spoilt: bool
    """Whether rounding changes a pole's distance from the unit circle by over a tenth."""


def banks_of(folder: Folder) -> Iterator[SectionBank]:
    """The stored poles tell the groups, which no piece parts. A bank runs at one rate."""
    for piece in folder.pieces(models.KEYS):
        facts = (piece[key].tolist() for key in ("nb", "model_na", "model_fs", "model_sections"))
        sizes = [len(list(group)) for _, group in itertools.groupby(zip(*facts, strict=True))]
        firsts = np.cumsum([0, *sizes[:-1]])
        degrees, found = np.c_[piece["nb"], piece["model_na"]][firsts], dict[int, SectionBank]()
        for own in np.unique(degrees, axis=0):
            numbers = np.flatnonzero((degrees == own).all(axis=1)).tolist()
            leaders = {key: rows[firsts[numbers]] for key, rows in piece.items()}
            banks = _of_one_degree(leaders, [sizes[number] for number in numbers])
            found.update(zip(numbers, banks, strict=True))
        yield from (found[number] for number in sorted(found))


def _of_one_degree(leaders: Piece, sizes: list[int]) -> Iterator[SectionBank]:
    """`leaders` has one member of each bank."""
    exact = {key: leaders[key].astype(float) for key in ("model_sections", "model_numerator")}
    model = models.unpack([leaders | exact])
    front, delays, cascade = model._map(_chain)
    parts = [cascade] if front is None else [front, cascade]
    # Sections go before the rows and columns of their matrices.
    a, b, c, d = (np.moveaxis(np.concatenate(x, -1), -1, 1) for x in zip(*parts, strict=True))
    side, change, is_spoilt = _in_single(a)
    rows = np.concatenate([side[..., None], change.reshape(*d.shape, 4), b, c, d[..., None]], -1)
    in_front = 0 if front is None else front.d.shape[-1]
    for k, (size, fs) in enumerate(zip(sizes, leaders["model_fs"].tolist(), strict=True)):
        yield SectionBank(
            size, fs, model.nb + 1, in_front, int(delays[k]), rows[k], is_spoilt[k].any()
        )


def _chain(member: Member) -> tuple[Cells | None, int, Cells]:
    found = basis.chain(member.sections, len(member.numerator) - 1)
    return found.front, found.delays, found.cascade


def _in_single(a: Float[np.ndarray, "... 2 2"]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """State matrices as 1, 0 or -1 times the identity, and a rest that is rounded to float32.

    The rest is small where poles lie near z = 1 or -1, so those keep their digits.
    """
    trace = np.trace(a, axis1=-2, axis2=-1)
    side = np.sign(trace) * (abs(trace) > 0.5)
    whole = side[..., None, None] * np.eye(2)

    def rounded(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rest = (matrices - whole).astype(np.float32)
        return rest, _radius(whole + rest)

    exact, (rest, radius) = _radius(a), rounded(a)
    is_freed = (exact <= 1) & (radius >= 1)
    rest, radius = rounded(a * np.where(is_freed, _DAMPING, 1)[..., None, None])
    return side, rest, abs(radius - exact) > 0.1 * abs(1 - exact)


def _radius(a: np.ndarray) -> np.ndarray:
    return abs(np.linalg.eigvals(a)).max(axis=-1)
