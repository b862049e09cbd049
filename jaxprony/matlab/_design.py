"""Least p-th norm design of a filter's magnitude."""

import functools
from typing import Any

import numpy as np

from jaxprony._arrays import AnyArray
from jaxprony._jobs.filters.methods import fit, refine
from jaxprony._jobs.filters.search.gains import LIMIT_DB
from jaxprony._model.bound import DEFAULT_MAX_RADIUS
from jaxprony._targets import MagnitudeResponse
from jaxprony.matlab._arrays import as_whole, is_omitted, nan_unless
from jaxprony.matlab._specification import as_density, as_norm, as_radius, on_grid

_STARTS = 3
"""Each more may find a better local minimum, and costs another descent. By trial."""


def iirlpnorm(
    n: int,
    d: int,
    f: Any,
    edges: Any,
    a: Any,
    w: Any = None,
    p: Any = None,
    dens: Any = None,
    initnum: Any = None,
    initden: Any = None,
) -> tuple[AnyArray, AnyArray]:
    """The stable filter of degrees `n` and `d` with the least p-norm of w (|H| - a).

    Args:
        n: the numerator's degree.
        d: the denominator's degree.
        f: rising frequencies, with 1 as Nyquist.
        edges: the start and end of each band. Between bands the response is free.
        a: the magnitudes at `f`, joined by straight lines.
        w: weights at `f`, which multiply the error itself. 1 by default.
        p: the norm, or [pmin, pmax] of which pmax counts. 128 by default, which is nearly minimax.
        dens: the grid has dens * (n + d + 1) points. 20 by default.
        initnum: a numerator to start from, together with `initden`.
        initden: a denominator to start from.
    """
    return iirlpnormc(n, d, f, edges, a, w, DEFAULT_MAX_RADIUS, p, dens, initnum, initden)


def iirlpnormc(
    n: int,
    d: int,
    f: Any,
    edges: Any,
    a: Any,
    w: Any = None,
    radius: Any = None,
    p: Any = None,
    dens: Any = None,
    initnum: Any = None,
    initden: Any = None,
) -> tuple[AnyArray, AnyArray]:
    """`iirlpnorm` with every pole within `radius`, which is 0.999999 by default."""
    n, d = as_whole("n", n), as_whole("d", d)
    options: dict[str, Any] = {"max_radius": as_radius(radius), "norm": as_norm(p)}
    grid, magnitude, weight = on_grid(f, edges, a, w, as_density(dens) * (n + d + 1))
    target = MagnitudeResponse(magnitude, grid, fs=2, weights=weight**2, scale="linear")
    if is_omitted(initnum) and is_omitted(initden):
        design = functools.partial(fit, target, n, d, starts=_STARTS, **options)
    elif (np.size(initnum), np.size(initden)) == (n + 1, d + 1):
        design = functools.partial(
            refine, target, (np.ravel(initnum), np.ravel(initden)), **options
        )
    else:
        raise ValueError(f"initnum and initden must have {n + 1} and {d + 1} coefficients")
    found = design(guard=False)
    # Between bands the response is free, but not to resonate.
    if np.asarray(found.peak_db) > LIMIT_DB:
        found = design(guard=True)
    return nan_unless(found.ok, *found.model._textbook_ba())
