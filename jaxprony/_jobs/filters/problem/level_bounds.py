"""The guard where the numerator is not solved for: bounds on the level, away from the samples.

Every response stays under a ceiling above the data's peak. A magnitude also stays near the levels
of the samples on either side, and beyond them near that of the edge, unless it still slopes there.
An objective is multiplied by 1 + `penalty`, so an exact fit stays exact.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxprony._jax.fusing import one_kernel_if_alone
from jaxprony._jax.storing import stored
from jaxprony._jobs.filters.problem.channels import Channel
from jaxprony._jobs.filters.problem.levels import Cascade, Points, Slopes
from jaxprony._model.sections import Sections

CEILING_DB = 4.5
"""Short of the limit of 6 dB, for what the probes miss and what the penalty yields. By trial."""
NEPERS_PER_DB = float(np.log(10) / 20)
STEEPENING = 1.5
"""A slope may still steepen, so the wall on its side opens this much faster than it. More lets
noise at an edge run away. By trial."""
_MARGIN = 3.5 * NEPERS_PER_DB
"""Around the samples' levels. Less costs error at true narrow features, and more lets false ones
through. By trial."""
_SOFTNESS = 0.1
"""The excess in nepers, about 1 dB, that adds 70% to the objective. A harder wall yields less, and
takes more steps. By trial."""
_LEVEL_SLOPE = 0.6
"""In units of 6 dB an octave. An edge with less counts as level. It lies between no slope and that
of one pole."""
_EDGE_WIDTH = float(np.log(2) / 2)
"""Half an octave, over which an edge's slope is taken. Wider is steadier in noise, and less local.
By trial."""
_EDGE_SAMPLES = 3
"""The fewest that leave a line's fit any freedom."""
_ALL_AROUND = np.r_[0, np.geomspace(1e-4, 0.05, 12), np.linspace(0.1, 3.1, 32), 3.13, np.pi]
"""Probes for broad features. Narrow ones have their sections' own, and each probe costs as much as
a sample."""
_BEYOND = np.array([0.9, 0.75, 0.6, 0.4, 0.2, 0.05])
"""Probes outside the band, as factors on its edges, closest where a fit first leaves it."""


class Outline(NamedTuple):
    """A magnitude's samples that count, by rising angle. The last fills up the arrays."""

    order: jax.Array
    warped: jax.Array
    """Their `Points.warped`."""
    is_positive: jax.Array
    is_anchor: jax.Array
    """Where the data's level, not the model's, is the reference."""
    levels: jax.Array
    edge_slopes: jax.Array
    """Of the wall that opens outwards from the lowest and from the highest sample."""
    probes: Points
    """Those that do not move with the sections."""


def outline(channel: Channel, anchors_edges: bool, opening: Any) -> Outline:
    order, last = channel.in_order(channel.angle)
    angles, wanted, index = channel.angle[order], channel.wanted[order], np.arange(len(order))
    levels = jnp.log(jnp.where(wanted > 0, wanted, 1))

    def slope(outwards: jax.Array, rank: Any) -> jax.Array:
        near = (outwards > -_EDGE_WIDTH) | (rank < _EDGE_SAMPLES)
        near &= (index <= last) & (wanted > 0)
        x = near * (outwards - jnp.sum(near * outwards) / jnp.maximum(jnp.sum(near), 1))
        found = jnp.sum(x * levels) / (jnp.sum(x**2) + 1e-12)
        return STEEPENING * found * jnp.clip(4 * (abs(found) - _LEVEL_SLOPE), 0, 1)

    warped = stored(Points.at(angles).warped())
    slopes = slope(warped[0] - warped, index), slope(warped - warped[-1], last - index)
    is_edge = ((index == 0) & (angles > 0)) | ((index >= last) & (angles < 3.1415))
    is_anchor = is_edge & anchors_edges
    around, beyond = (x.astype(angles.dtype) for x in (_ALL_AROUND, _BEYOND))
    above = 2 * jnp.arctan2(jnp.sin(angles[-1] / 2), beyond * jnp.cos(angles[-1] / 2))
    fixed = Points.at(jnp.concatenate([around, angles[0] * beyond, above]))
    return Outline(order, warped, wanted > 0, is_anchor, levels, opening * jnp.stack(slopes), fixed)


def probes(sections: Sections) -> jax.Array:
    """Angles all around the circle, and over the peak of each section."""
    values, around = sections.values, _ALL_AROUND.astype(sections.values.real.dtype)
    if not jnp.iscomplexobj(values):
        return jnp.concatenate([around, _over_sections(values).reshape(-1)])
    angle = jnp.angle(jnp.where(values == 0, 1, values))
    width = 1 - (values * values.conj()).real
    return jnp.concatenate([around, -around, angle, angle - width / 2, angle + width / 2])


def above_ceiling(level: jax.Array, channel: Channel, ceiling_db: jax.Array) -> jax.Array:
    peak = jnp.log(jnp.where(channel.peak > 0, channel.peak, 1)) / 2
    return jnp.maximum(level - peak - ceiling_db * NEPERS_PER_DB, 0)


def penalty(excess: jax.Array) -> jax.Array:
    """It grows slowly far out, so that a large excess does not wreck the fit on its way back."""
    return jnp.sum(jnp.log1p((excess / _SOFTNESS) ** 2))


def stiffness(excess: jax.Array) -> jax.Array:
    """The penalty's derivatives, divided by the excess."""
    return 2 / (_SOFTNESS**2 + excess**2)


class _Neighbour(NamedTuple):
    """Of the samples on either side of a probe, that of the nearer level."""

    place: jax.Array
    level: jax.Array
    is_passed: jax.Array
    """Whether the probe is above both or below both, and neither asks for silence."""


class Walls(NamedTuple):
    """The level bounds of one magnitude."""

    channel: Channel
    outline: Outline
    ceiling_db: jax.Array

    @one_kernel_if_alone
    def excess(self, cascade: Cascade, level: jax.Array) -> jax.Array:
        """In nepers, beyond the walls and above the ceiling. `level` is that at the samples."""
        return self._excess_at(self._probes(cascade.margins), cascade, level)[0].reshape(-1)

    def excess_rows(
        self, cascade: Cascade, level: jax.Array, slopes: Slopes, level_rows: jax.Array
    ) -> tuple[jax.Array, jax.Array]:
        """`excess`, and its derivatives by each parameter. Probes move with their sections."""
        points = self._probes(cascade.margins)
        excess, by_angle, places = jax.jvp(
            lambda points: self._excess_at(points, cascade, level),
            (points,),
            (points.by_angle(),),
            has_aux=True,
        )
        excess, by_angle, places = stored((excess, by_angle, places))
        own = slopes.by_parameter(slopes.of_level(cascade.on(points)), 1)
        samples, is_own = stored((self.outline.order[places], ~self.outline.is_anchor[places]))
        wall = stored(level_rows[:, samples] * is_own)
        count = len(cascade.margins)
        along = jax.linearize(_over_sections, cascade.margins)[1]
        moves = stored(jax.vmap(along, 1, 1)(slopes.margins))[:, :, None]
        moves = (moves * np.eye(count, dtype=own.dtype)[:, None, :, None]).reshape(
            count, 2, 3 * count
        )
        moves = stored(
            jnp.pad(slopes.by_parameter(moves, 0), ((0, 0), (len(places) - 3 * count, 0)))
        )
        rows = [
            jnp.where(is_felt, fixed + moves * slope, 0)
            for fixed, slope, is_felt in zip((own - wall, own), by_angle, excess != 0, strict=True)
        ]
        return excess.reshape(-1), stored(jnp.hstack(stored(rows)))

    def _probes(self, margins: jax.Array) -> Points:
        moving = Points.at(stored(_over_sections(margins).reshape(-1), is_dear=True))
        return stored(jax.tree.map(jnp.append, self.outline.probes, moving), is_dear=True)

    def _neighbours(self, warped: jax.Array, found: jax.Array, level: jax.Array) -> _Neighbour:
        known = self.outline
        after = _ranks(known.warped, warped)
        both = jnp.clip(jnp.stack([after - 1, after]), 0, len(level) - 1)
        levels = jnp.where(known.is_anchor, known.levels, level[known.order])[both]
        is_second = abs(found - levels[1]) < abs(found - levels[0])
        is_beyond = (found - levels[0]) * (found - levels[1]) > 0
        return _Neighbour(
            jnp.where(is_second, both[1], both[0]),
            jnp.where(is_second, levels[1], levels[0]),
            is_beyond & jnp.all(known.is_positive[both], axis=0),
        )

    def _excess_at(self, points: Points, cascade: Cascade, level: jax.Array) -> Any:
        """The excess, and the samples whose levels the walls stand on."""
        found, warped = stored((cascade.on(points).level, points.warped()), is_dear=True)
        known, nearer = self.outline, self._neighbours(warped, found, level)
        beyond = jnp.maximum(jnp.stack([known.warped[0] - warped, warped - known.warped[-1]]), 0)
        opening = jnp.sum(known.edge_slopes[:, None] * beyond, axis=0)
        lowest, highest = jnp.minimum(opening, 0) - _MARGIN, jnp.maximum(opening, 0) + _MARGIN
        stray = jnp.where(nearer.is_passed, found - nearer.level, 0)
        outside = stray - jnp.clip(stray, lowest, highest)
        return jnp.stack(
            [outside, above_ceiling(found, self.channel, self.ceiling_db)]
        ), nearer.place


def _over_sections(margins: jax.Array) -> jax.Array:
    """For each section, the angle of its resonance and those a half width to either side."""
    plus, minus, damping = abs(margins.T[..., None]) + jnp.finfo(margins.dtype).tiny ** 0.4
    sides = np.array([-0.5, 0, 0.5], margins.dtype)
    return 2 * jnp.arctan2(jnp.sqrt(plus), jnp.sqrt(minus)) + damping * sides


def _ranks(ordered: jax.Array, values: jax.Array) -> jax.Array:
    """`searchsorted`, by counting in two rounds, which takes no loop."""
    width = math.isqrt(len(ordered)) + 1
    rows = jnp.pad(ordered, (0, width**2 - len(ordered)), constant_values=np.inf).reshape(width, -1)
    row = jnp.sum(rows[:-1, -1:] < values, axis=0, dtype=jnp.int32)
    return row * width + jnp.sum(rows[row] < values[:, None], axis=1, dtype=jnp.int32)
