"""From measurements to the equalizers that bring them to a target curve."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from jaxprony._jobs.equalizers.call import fit_equalizer
from jaxprony._jobs.equalizers.equalizer import Equalizer
from jaxprony._jobs.equalizers.goal import FLAT, correction, read_goal
from jaxprony._jobs.equalizers.options import EqualizerOptions
from jaxprony._jobs.equalizers.results import FIELDS
from jaxprony._jobs.filters.command.fitter import Block, FilterFitter
from jaxprony._jobs.filters.command.solving import Fitted
from jaxprony._jobs.filters.command.windows import Window
from jaxprony._jobs.filters.outputs.biquads import Bands
from jaxprony._jobs.piece_plan import Span
from jaxprony._readers import ReadOptions
from jaxprony._store.schema import Piece


class EqualizerFitter(FilterFitter):
    def __init__(self, options: EqualizerOptions, reading: ReadOptions) -> None:
        if reading.kind not in ("magnitude", "impulse"):
            raise ValueError(
                "--kind must be magnitude or impulse: an equalizer corrects only levels"
            )
        super().__init__(options.for_filters(), reading)
        path, self._bands = options.side_files().get("target"), options
        self.goal = read_goal(path, reading) if path else FLAT

    def _open(self, path: str, **levels: Any) -> Any:
        return super()._open(path, are_audio=True)

    def _block(self, source: Any, span: Span) -> Block:
        block = super()._block(source, span)
        return block._replace(window=correction(block.window, self.goal))

    def _fit_window(self, window: Window, sharing: int) -> Iterator[Fitted]:
        bands, rows = self._bands, np.arange(len(window.values))
        assert bands.filters
        found = fit_equalizer(
            window.target(self.options),
            bands.filters,
            max_gain_db=bands.max_gain_db,
            max_boost_db=bands.max_boost_db,
            q_range=bands.q_range,
            shelves=not bands.no_shelves,
        )
        yield Fitted(rows, found, np.zeros(len(rows), bool))

    def _sections(self, fit: Equalizer) -> tuple[np.ndarray, np.ndarray]:
        """A section for each band, with the offset in the first. None misses its model."""
        numbers = (np.asarray(x, float) for x in (fit.frequency, fit.gain_db, fit.q))
        sos = Bands(np.asarray(fit._kinds), *numbers).sections(np.reshape(fit.model.fs, (-1, 1)))
        sos[:, 0, :3] *= (fit.ok * 10 ** (fit.offset_db / 20))[:, None]
        return sos, np.zeros(len(sos), bool)

    def _own_columns(self, fits: Sequence[Equalizer]) -> Piece:
        return {
            key: np.concatenate([getattr(x, name) for x in fits]) for key, name in FIELDS.items()
        }
