"""One member's curve as the search wants it, and its bands in the user's terms."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxprony._jobs.equalizers import bands, check
from jaxprony._jobs.equalizers.band_search import BandFit
from jaxprony._jobs.equalizers.bands import DB_PER_LOG_A, HIGH_SHELF, IDLE, LOW_SHELF, Curve
from jaxprony._jobs.filters.criteria.magnitudes import LogMagnitude
from jaxprony._jobs.filters.problem.pole_space import Form
from jaxprony._jobs.filters.search.posing import Extent, Raw, pose
from jaxprony._jobs.filters.search.reporting import decibels
from jaxprony._kernels.products import squared_modulus
from jaxprony._model.domains import Frequency
from jaxprony._model.probes import numerator_from
from jaxprony._model.sections import RealSections
from jaxprony._solver.implicit import as_solution
from jaxprony._status import Status, is_usable

_SHELF_Q = (0.4, 0.7)
"""A shelf with more than 1 / sqrt(2) would overshoot. One with less than the first is hardly more
than a tilt, and that bound is by trial."""
_HIGHEST_ANGLE = 0.98 * np.pi
"""Of a band. At fs / 2 its v is infinite, so higher gives poles at the circle, and lower leaves the
top of a curve without bands. By trial."""
_FARTHEST_LOG_V = 20.0
"""From the middle of the band. Beyond it every level is as at 0 Hz or at fs / 2. The Hessian has
v^2, and exp(40) leaves that room in single precision."""
_PROBES = 384
"""Where the ceiling is held. Each costs as much as a sample, and narrow peaks slip between fewer.
By trial."""
_TEETH = np.linspace(-1, 1, 9)
"""Of a comb that looks for the highest level. They are a quarter of its half width apart, so the
next comb spans the best tooth's neighbours."""
_ZOOMS = 7
"""They find a peak to 4^-7 of its width, and so its level to about 4^-14 of its height."""
_SCALINGS = 4
"""Each looks for the highest level again. Fewer may leave another peak above the ceiling. By
trial."""


class Bounds(NamedTuple):
    gain_db: Any
    boost_db: Any
    q: Any
    frequency: Any
    offset_db: Any = None


class CleanedCurve(NamedTuple):
    curve: Curve
    status: jax.Array
    middle: jax.Array
    """The log v that the curve's are counted from."""
    unit_db: jax.Array
    """The level that the curve's is counted from."""
    fs: jax.Array


class Result(NamedTuple):
    sections: jax.Array
    numerator: jax.Array
    error_db: jax.Array
    status: jax.Array
    steps: jax.Array
    rms_db: jax.Array
    peak_db: jax.Array
    concerns: jax.Array
    kinds: jax.Array
    frequency: jax.Array
    gain_db: jax.Array
    q: jax.Array
    offset_db: jax.Array
    preamp_db: jax.Array


def clean(raw: Raw, bounds: Bounds, length: jax.Array | None) -> CleanedCurve:
    form = Form(0, 0, None, LogMagnitude())
    rows, extent = jax.tree.map(lambda x: x[None], raw), Extent(length=length)
    posed = pose(rows, form, extent, False, False, jnp.zeros(1, bool))
    channel, real = jax.tree.map(lambda x: x[0], posed.problem.channels), posed.unit.dtype
    counts = channel.counts() & (channel.wanted > 0)
    weights = channel.weigh(counts.astype(real))
    weights /= jnp.where(counts.any(), jnp.sum(weights), 1)
    level = DB_PER_LOG_A / 2 * jnp.log(jnp.where(counts, channel.wanted, 1))

    is_inside = counts & (channel.angle > 0)
    edges = jnp.stack(
        [jnp.min(jnp.where(is_inside, channel.angle, 1e9)), jnp.max(is_inside * channel.angle)]
    )
    if bounds.frequency is not None:
        edges = 2 * np.pi * bounds.frequency / raw.fs
    edges = _log_v(jnp.minimum(jnp.where(is_inside.any(), edges, 1), _HIGHEST_ANGLE))
    middle = jax.lax.stop_gradient(jnp.mean(edges))
    v = jnp.exp(jnp.clip(_log_v(channel.angle) - middle, -_FARTHEST_LOG_V, _FARTHEST_LOG_V))

    boost = (
        bounds.gain_db if bounds.boost_db is None else jnp.minimum(bounds.boost_db, bounds.gain_db)
    )
    gains, edges = jnp.stack([-bounds.gain_db, boost]) / DB_PER_LOG_A, edges - middle
    peak = jnp.stack([gains, edges, jnp.log(bounds.q)], axis=1)
    shelf = peak.at[:, 2].set(jnp.log(jnp.clip(jnp.array(_SHELF_Q, real), *bounds.q)))
    idle = jnp.broadcast_to(jnp.mean(peak, axis=0).at[0].set(0), peak.shape)
    probes = None
    if bounds.boost_db is not None:
        ends = jnp.array([-_FARTHEST_LOG_V, _FARTHEST_LOG_V], real)
        probes = jnp.exp(jnp.append(jnp.linspace(edges[0] - 1, edges[1] + 1, _PROBES - 2), ends))

    low, high = jnp.stack([peak, shelf, shelf, idle], axis=1)
    status = jnp.where(
        posed.status[0] != 0, posed.status[0], Status.INVALID_INPUT * ~is_inside.any()
    )
    unit_db = DB_PER_LOG_A / 2 * jnp.log(posed.unit)
    if bounds.offset_db is not None:
        is_finite = jnp.isfinite(bounds.offset_db)
        status = jnp.where(is_finite, status, Status.NONFINITE_INPUT)
        fixed = jnp.where(is_finite, bounds.offset_db, 0)
        level, unit_db = level + (unit_db - fixed), fixed
    is_free = jnp.array(bounds.offset_db is None)
    curve = Curve(v, level, weights, is_free, low, high, probes, bounds.boost_db)
    return CleanedCurve(curve, status.astype(jnp.int32), middle, unit_db, jnp.asarray(raw.fs))


def conclude(cleaned: CleanedCurve, found: BandFit) -> Result:
    curve, count = cleaned.curve, len(found.kinds)
    status = jnp.where(found.converged, Status.CONVERGED, Status.STEP_LIMIT)
    status = jnp.where(jnp.isfinite(found.value), status, Status.NUMERICAL_FAILURE)
    status = jnp.where(cleaned.status != 0, cleaned.status, status).astype(jnp.int32)
    ok = is_usable(status)
    kinds = jnp.where(ok, found.kinds, IDLE)
    angles = jnp.where(ok, found.angles, 0)
    angles = as_solution(bands.gradient, bands.inverse_hessian, angles, (kinds, curve))
    numbers = bands.numbers_of(angles, kinds, curve)
    if curve.ceiling is not None:
        numbers = _under_ceiling(numbers, kinds, curve)
    order = jnp.argsort(jnp.where(kinds == IDLE, jnp.inf, jax.lax.stop_gradient(numbers[:, 1])))
    numbers, kinds = numbers[order], kinds[order]

    level = jnp.sum(bands.band_levels(numbers, kinds, curve.v), axis=0)
    offset = bands.offset_for(curve.level - level, curve)
    highest = jnp.sum(_at_highest(numbers, kinds, curve))
    wanted, fitted = (jnp.exp(x * 2 / DB_PER_LOG_A) for x in (curve.level, level + offset))
    energy, error = (jnp.sum(curve.weights * x**2) for x in (wanted, fitted - wanted))
    mean_square = jnp.sum(curve.weights * (level + offset - curve.level) ** 2)
    data_peak = jnp.max(jnp.where(curve.weights > 0, curve.level, -1e4))

    peak_db = jnp.where(ok, highest + offset - data_peak, 0)
    f = cleaned.fs / np.pi * jnp.arctan(jnp.sqrt(curve.v) * jnp.exp(cleaned.middle / 2))
    compared = check.Compared(f, curve.weights, curve.level, level + offset)
    concerns = check.concerns(jax.lax.stop_gradient(compared), peak_db, cleaned.fs)

    numbers = numbers.at[:, 1].add(cleaned.middle)
    above, below = _margins(numbers, kinds)
    sections = RealSections(4 * below / _weight(below), 2 * count, 2 * count)

    def response(points: Frequency) -> jax.Array:
        top, bottom = (_on_circle(x, points.z) for x in (above, below))
        return jnp.prod(top * bottom.conj() / squared_modulus(bottom), axis=0)

    offset_db = jnp.where(ok, offset + cleaned.unit_db, 0)
    gain = jnp.where(ok, jnp.exp(offset_db * 2 / DB_PER_LOG_A), 0)
    least = jnp.finfo(gain.dtype).eps ** 2
    return Result(
        sections=sections.values,
        numerator=gain * numerator_from(response, sections, 2 * count),
        error_db=decibels(jnp.where(ok, error / jnp.where(ok, energy, 1), 1)),
        status=status,
        steps=found.steps,
        rms_db=jnp.sqrt(jnp.maximum(jnp.where(ok, mean_square, 0), least)),
        peak_db=peak_db,
        concerns=concerns * ok,
        kinds=kinds % IDLE,
        frequency=cleaned.fs / np.pi * jnp.arctan(jnp.exp(numbers[:, 1] / 2)),
        gain_db=DB_PER_LOG_A * numbers[:, 0],
        q=jnp.exp(numbers[:, 2]),
        offset_db=offset_db,
        preamp_db=jnp.where(highest > 0, -highest, 0),
    )


def _log_v(angle: jax.Array) -> jax.Array:
    least = jnp.finfo(angle.dtype).eps ** 2
    return jnp.log((jnp.sin(angle / 2) ** 2 + least) / (jnp.cos(angle / 2) ** 2 + least))


def _at_highest(numbers: jax.Array, kinds: jax.Array, curve: Curve) -> jax.Array:
    """Each band's level where their sum is highest. Combs over the bands and a grid close in."""
    fixed, low, high = jax.lax.stop_gradient((numbers, curve.low[0, 1], curve.high[0, 1]))
    real, ends = fixed.dtype, np.array([-1, 1], fixed.dtype) * 2 * _FARTHEST_LOG_V

    def total(places: jax.Array) -> jax.Array:
        levels = bands.band_levels(fixed, kinds, jnp.exp(places.reshape(-1)))
        return jnp.sum(levels, axis=0).reshape(places.shape)

    def zoom(_: int, state: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        places = state[0][:, None] + state[1][:, None] * _TEETH.astype(real)
        best = jnp.argmax(total(places), axis=1)
        return places[np.arange(len(places)), best], state[1] / 4

    grid = jnp.linspace(low - 6, high + 6, _PROBES // 2)
    centres = jnp.append(fixed[:, 1], grid[jnp.argmax(total(grid))])
    widths = jnp.append(jnp.exp(-fixed[:, 2]), grid[1] - grid[0])
    places = jnp.append(jax.lax.fori_loop(0, _ZOOMS, zoom, (centres, widths))[0], ends)
    return bands.band_levels(numbers, kinds, jnp.exp(places[jnp.argmax(total(places))])[None])[:, 0]


def _under_ceiling(numbers: jax.Array, kinds: jax.Array, curve: Curve) -> jax.Array:
    """The penalty yields a little, and the probes miss a little. Smaller boosts make up for it."""

    assert curve.ceiling is not None
    ceiling = curve.ceiling

    def scale(numbers: jax.Array, _: None) -> tuple[jax.Array, None]:
        levels, is_boost = _at_highest(numbers, kinds, curve), numbers[:, 0] > 0
        excess = jnp.maximum(jnp.sum(levels) - ceiling, 0)
        boosts = jnp.maximum(jnp.sum(levels * is_boost), excess)
        share = jnp.minimum(1.01 * excess / jnp.where(boosts > 0, boosts, 1), 1)
        return numbers.at[:, 0].multiply(1 - is_boost * share), None

    return jax.lax.scan(scale, numbers, length=_SCALINGS)[0]


def _margins(numbers: jax.Array, kinds: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Above and below, (P, M, Q) of M s^2 + 2 Q s + P at s = (z - 1) / (z + 1), up to a factor."""
    a, v, q = jnp.exp(numbers.T)
    one, width = jnp.ones_like(a), jnp.sqrt(v) / (2 * q)
    shelf = width * jnp.sqrt(a)
    peak = [[v, one, width * a], [v, one, width / a]]
    low = [[a * a * v, a, a * shelf], [v, a, shelf]]
    high = [[a * v, a * a, a * shelf], [a * v, one, shelf]]
    found = jnp.where(kinds == LOW_SHELF, jnp.array(low), jnp.array(peak))
    above, below = jnp.where(kinds == HIGH_SHELF, jnp.array(high), found)
    return above.T, below.T


def _weight(margins: jax.Array) -> jax.Array:
    """It is 4 for a section that begins with 1."""
    return margins[:, :1] + margins[:, 1:2] + 2 * margins[:, 2:]


def _on_circle(margins: jax.Array, z: jax.Array) -> jax.Array:
    plus, minus, damping = margins.T[..., None]
    return plus * (z + 1) ** 2 + minus * (z - 1) ** 2 + 2 * damping * (z + 1) * (z - 1)
