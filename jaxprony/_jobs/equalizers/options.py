"""The options of `jaxprony eq`."""

import dataclasses
import os

from jaxprony._jobs.filters.options import FitOptions
from jaxprony._jobs.options import JobOptions, check_range, flag, number_or, option, switch
from jaxprony._limits import MAX_BANDS, USUAL_POINTS, check_band_bounds

_HIGHEST_LEVEL_DB = 600
"""Its gain is still a number in single precision."""
_MOST_CHANNELS = 64
"""No layout of loudspeakers has more. A file with more curves is a collection of unrelated ones."""


def sharing(channels: int, together: bool) -> int:
    """How many curves share a level and a preamp with each of a file's."""
    return 2 if together else channels if channels <= _MOST_CHANNELS else 1


@dataclasses.dataclass(frozen=True)
class EqualizerOptions(JobOptions):
    filters: int | None = option(None, "the most bands", int, metavar="N")
    target: str | None = option(None, "the curve to correct to (default: flat)", metavar="FILE")
    level: float | str | None = option(
        None,
        "where the target's 0 dB lies in the measurement: a number, free, or above for the level "
        "of the two octaves above the range (default: that, if they are measured and even)",
        number_or(float, "free", "above"),
        metavar="DB",
    )
    together: bool = switch("the two curves are left and right of one preset")
    max_gain_db: float = option(20.0, "no band cuts or boosts by more", float, metavar="DB")
    max_boost_db: float | None = option(
        None, "no band boosts by more, nor all of them together", float, metavar="DB"
    )
    q_range: tuple[float, float] = option(
        (0.18, 6.0), "the lowest and highest Q", float, nargs=2, metavar=("LOW", "HIGH")
    )
    no_shelves: bool = switch("use only peaking bands")
    points: int = option(
        USUAL_POINTS, "resample curves onto this many log-spaced frequencies", int, metavar="N"
    )
    weights: str | None = option(
        None, "a .npy file with a weight for each fitted sample, or relative", metavar="FILE"
    )
    precision: str = option("double", "of the arithmetic", choices=("double", "single"))

    def __post_init__(self) -> None:
        if self.filters is None:
            raise ValueError("--filters is missing: give a number of bands")
        if len(self.q_range) != 2:
            raise ValueError("--q-range must be two numbers, the lowest Q and the highest")
        check_range(self, "filters", 1, MAX_BANDS)
        check_range(self, "level", -_HIGHEST_LEVEL_DB, _HIGHEST_LEVEL_DB)
        check_band_bounds(self.max_gain_db, self.max_boost_db, self.q_range, flag)
        if self.points <= 4 * self.filters:
            raise ValueError(f"{self.filters} bands need --points above {4 * self.filters}")
        self.for_filters()

    def for_filters(self) -> FitOptions:
        """Their run is one of magnitudes on a logarithmic grid, with a section for each band."""
        assert self.filters
        return FitOptions(
            order=2 * self.filters,
            points=self.points,
            weights=self.weights,
            scale="db",
            precision=self.precision,
        )

    def side_files(self) -> dict[str, str]:
        target = {"target": os.path.expanduser(self.target)} if self.target else {}
        return self.for_filters().side_files() | target
