"""A measurement beyond the corrected range: the level that it sets, and steps against it."""

from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from jaxprony._limits import covers

if TYPE_CHECKING:
    from jaxprony._jobs.equalizers.goal import Goal
    from jaxprony._jobs.filters.command.windows import Window

OCTAVES_ABOVE = 2
"""So many set the level. Over fewer, a room's last modes would move it."""
LEAST_OCTAVES = 0.5
"""Less than this beyond an edge has no level of its own."""
_STEEPEST = 6.0
"""In dB an octave. Anything steeper is the flank of a driver or a crossover, and not a level."""
_STEP_DB = 3.0
"""A step of twice the power is plainly heard as a change of balance."""
_FALL_DB = 6.0
"""A target that falls by more across an edge is a crossover, and a miss by more undoes it."""


class Surroundings(NamedTuple):
    """One member, on frequencies that are evenly spaced in octaves."""

    f: np.ndarray
    measured_db: np.ndarray
    goal_db: np.ndarray
    low: float
    """The edges of the corrected range."""
    high: float

    @classmethod
    def of(cls, window: "Window", row: int, goal: "Goal") -> Self:
        assert window.whole is not None and window.given is not None
        f, magnitude = window.whole[row]
        is_known, corrected = (magnitude > 1e-300) & (magnitude < np.inf), window.given[row]
        measured_db, goal_db = 20 * np.log10([magnitude[is_known], goal.at(f[is_known])])
        return cls(f[is_known], measured_db, goal_db, corrected.min(), corrected.max())

    def goes_on_for(self, octaves: float) -> bool:
        """Whether so much was measured above the range."""
        wanted = self.high, self.high * 2**octaves
        return int(self._above().sum()) > 1 and covers((self.f[0], self.f[-1]), wanted)

    def level_above(self) -> float:
        """How far the octaves above the range lie over the target."""
        return float(np.mean((self.measured_db - self.goal_db)[self._above()]))

    def is_even_above(self) -> bool:
        if not self.goes_on_for(OCTAVES_ABOVE):
            return False
        above = self._above()
        slope, _ = np.polyfit(np.log2(self.f[above]), (self.measured_db - self.goal_db)[above], 1)
        return bool(abs(slope) < _STEEPEST)

    def _above(self) -> np.ndarray:
        return (self.f > self.high) & (self.f <= self.high * 2**OCTAVES_ABOVE)

    def has_step(self, bands_db: np.ndarray) -> bool:
        """Whether bands of these levels at `f` leave a step at either edge, that they should not.

        A step that was measured is the user's to leave out. What counts is one that the bands make
        or widen, or one over a target that falls away.
        """
        outwards = np.log2(self.low / self.f), np.log2(self.f / self.high)
        for octaves in outwards:
            if not octaves.max(initial=0) >= LEAST_OCTAVES:
                continue
            outside = (octaves > 0) & (octaves <= OCTAVES_ABOVE)
            inside = (np.maximum(*outwards) <= 0) & (octaves >= -OCTAVES_ABOVE)
            if not (outside.any() and inside.any()):
                continue
            curves = np.array([self.measured_db - self.goal_db, bands_db, self.goal_db])
            before, added, fall = curves[:, outside].mean(axis=1) - curves[:, inside].mean(axis=1)
            after = before + added
            if not min(before, 0) - _STEP_DB <= after <= max(before, 0) + _STEP_DB:
                return True
            if fall < -_FALL_DB and after > _FALL_DB:
                return True
        return False
