"""From a run's folder back to its result."""

import os
from typing import TYPE_CHECKING

from jaxprony._jobs import table

if TYPE_CHECKING:
    from jaxprony._jobs.filters.fit_result import Fit


def load_results(folder: str | os.PathLike[str]) -> "Fit":
    """The `Fit` that `jaxprony fit` or `jaxprony run` wrote to `folder`.

    That of `jaxprony eq` is an `Equalizer`, and that of `--passive` a `NetworkFit`, whose
    shape is (networks, ports, ports) for several files of one size. That of `jaxprony modes` is
    the modes of all channels, on one batch axis.

    One input file gives that file's batch shape, and several give one batch axis. `names` holds
    each member's `file:channel`. Members of different degrees are padded to the largest.
    """
    return table.results_at(folder).load()
