"""The shipped measurements, in the form of an open file."""

from typing import Any

import numpy as np

from jaxprony._example import KEMAR_CREDITS, kemar, kemar_sources
from jaxprony._readers import ReadOptions
from jaxprony._readers.places import Places, named


class ExampleSource:
    """The shipped measurements, in the form of an open file."""

    kind, shape, count, length, numbers = "impulse", (710, 2), 1420, 512, 512
    caution = None
    description = (
        "710 x 2 impulse responses of 512 samples, fs = 44100 Hz; "
        "KEMAR, by Bill Gardner and Keith Martin, MIT Media Lab, 1994"
    )

    def __init__(self, options: ReadOptions) -> None:
        if options != ReadOptions():
            raise ValueError("the example takes no reading options, and is not for equalizers")
        self._whole, self.places = kemar(), Places.around_head(kemar_sources(), KEMAR_CREDITS)

    def names(self, start: int, stop: int) -> list[str]:
        names = (f"[{index // 2},{index % 2}]" for index in range(start, stop))
        return list(map(named, names, self.positions(start, stop)))

    def positions(self, start: int, stop: int) -> np.ndarray:
        return self.places.rows(np.arange(start, stop), self.shape)

    def target(self, start: int, stop: int) -> Any:
        return self._whole._replace(h=self._whole.h.reshape(-1, self.length)[start:stop])

    def extra_delay(self, start: int, stop: int) -> float:
        return 0.0

    def refuse_unused(self) -> None:
        pass

    def close(self) -> None:
        pass
