"""Least p-th norm design of a filter's magnitude."""

import functools
from typing import Any

import numpy as np

from jaxprony._checks import Array
from jaxprony._fitting.gains import LIMIT_DB
from jaxprony._fitting.methods import fit, refine
from jaxprony._model.bound import DEFAULT_MAX_RADIUS
from jaxprony._targets import MagnitudeResponse
from jaxprony.matlab._arrays import as_vectors, as_whole, is_omitted, nan_unless

_STARTS = 3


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
) -> tuple[Array, Array]:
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
) -> tuple[Array, Array]:
    """`iirlpnorm` with every pole within `radius`, which is 0.999999 by default."""
    n, d = as_whole("n", n), as_whole("d", d)
    radius = 0.999999 if is_omitted(radius) else radius
    if not 0 < radius <= 1:
        raise ValueError(f"radius must lie in (0, 1], not {radius}")
    norms = [128] if is_omitted(p) else np.ravel(p).tolist()
    if len(norms) > 2 or not 1 <= norms[0] <= norms[-1]:
        raise ValueError(f"p must be a norm of at least 1, or a rising pair of them, not {p}")
    density = 20 if is_omitted(dens) else as_whole("dens", dens)
    if density < 1:
        raise ValueError(f"dens must be at least 1, not {dens}")
    target = _specification(f, edges, a, w, density * (n + d + 1))
    options: dict[str, Any] = {"norm": norms[-1], "max_radius": radius}
    if is_omitted(initnum) and is_omitted(initden):
        design = functools.partial(fit, target, n, d, starts=_STARTS, **options)
    elif (np.size(initnum), np.size(initden)) == (n + 1, d + 1):
        design = functools.partial(
            refine, target, (np.ravel(initnum), np.ravel(initden)), **options
        )
    else:
        raise ValueError(f"initnum and initden must have {n + 1} and {d + 1} coefficients")
    found = design(guard=False)
    if (
        np.asarray(found.peak_db) > LIMIT_DB
    ):  # Between bands the response is free, but not to resonate.
        found = design(guard=True)
    num, den = nan_unless(found.ok, *found.model._textbook_ba())
    return num, den


def _specification(f: Any, edges: Any, a: Any, w: Any, points: int) -> MagnitudeResponse:
    f, edges, a = (
        as_vectors(*named, real=True) for named in [("f", f), ("edges", edges), ("a", a)]
    )
    w = np.ones(len(f)) if is_omitted(w) else as_vectors("w", w, real=True)
    if f.ndim != 1 or not (f[0] >= 0 and f[-1] <= 1 and np.all(np.diff(f) >= 0)):
        raise ValueError("f must rise from 0 to at most 1, the Nyquist frequency")
    for name, values in [("a", a), ("w", w)]:
        if values.shape != f.shape or not np.all(np.isfinite(values) & (values >= 0)):
            raise ValueError(f"{name} must hold a value >= 0 for each of the {len(f)} points of f")
    in_order = np.all(np.diff(np.r_[f[0], edges.ravel(), f[-1]]) >= 0)
    if edges.ndim != 1 or len(edges) % 2 or not in_order or np.any(edges[::2] == edges[1::2]):
        raise ValueError("edges must be rising pairs of band edges within the range of f")

    low, high = edges.reshape(-1, 2).T
    counts = np.ceil(points * (high - low) / np.sum(high - low)).astype(int) + 8
    bands = []
    for start, stop, count in zip(low, high, counts, strict=True):
        # Ripples crowd towards band edges, so the points do too.
        grid = start + (stop - start) * (1 - np.cos(np.linspace(0, np.pi, count))) / 2
        # Where f repeats an edge to make a step, each band reads its own side.
        own = slice(np.searchsorted(f, start, "right") - 1, np.searchsorted(f, stop) + 1)
        bands.append([grid, np.interp(grid, f[own], a[own]), np.interp(grid, f[own], w[own])])
    grid, magnitude, weight = np.concatenate(bands, axis=1)
    return MagnitudeResponse(magnitude, grid, fs=2, weights=weight**2, scale="linear")
