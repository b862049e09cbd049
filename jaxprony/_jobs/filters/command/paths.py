"""A file of plants with several inputs, seen as a member for each input of each output."""

from typing import Any

import numpy as np


class PathSource:
    """Members are counted and named as paths, and read as the whole outputs that hold them."""

    def __init__(self, source: Any) -> None:
        self._source, self._inputs = source, source.input_names
        self.shape = (*source.shape, len(self._inputs))
        self.count = source.count * len(self._inputs)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._source, name)

    def names(self, start: int, stop: int) -> list[str]:
        outputs = self._source.names(*self._outputs(start, stop))
        names = [f"{output} from {one}" for output in outputs for one in self._inputs]
        return names[start % len(self._inputs) :][: stop - start]

    def positions(self, start: int, stop: int) -> None:
        return None

    def target(self, start: int, stop: int) -> Any:
        return self._source.target(*self._outputs(start, stop))

    def extra_delay(self, start: int, stop: int) -> np.ndarray:
        return self._source.extra_delay(*self._outputs(start, stop))

    def _outputs(self, start: int, stop: int) -> tuple[int, int]:
        return start // len(self._inputs), -(-stop // len(self._inputs))
