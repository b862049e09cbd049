"""From a run's folder back to a `Fit`."""

import math
import os
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxprony._jobs.filters.outputs import network_exports
from jaxprony._jobs.modes.command import mode_store
from jaxprony._store import store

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
    from jaxprony._jobs.equalizers.equalizer import Equalizer
    from jaxprony._jobs.filters.fit_result import Fit
    from jaxprony._jobs.filters.outputs import models
    from jaxprony._jobs.filters.plant_fit import PlantFit
    from jaxprony._jobs.networks.network_fit import NetworkFit
    from jaxprony._model import stored

    if mode_store.holds_modes(folder):
        return mode_store.load(folder)  # type: ignore[return-value]
    run = store.Folder(folder)
    shape = tuple(run.manifest["shape"])

    def shaped(rows: np.ndarray) -> np.ndarray:
        return rows.reshape(shape + rows.shape[1:])[()]

    def model_of(pieces: Iterable[store.Piece]) -> Any:
        arrays = stored.to_arrays(models.unpack(pieces))
        return stored.from_arrays({key: shaped(rows) for key, rows in arrays.items()})

    files, channels = (column.tolist() for column in run.columns("file_name", "channel"))
    names = list(map(store.member_name, files, channels))
    error_db, status, steps, rms_db = map(
        shaped, run.columns("error_db", "status", "steps", "rms_db")
    )
    peak_db = shaped(added_column(run, "peak_db", np.nan))
    fit = Fit(
        model=model_of(run.pieces(models.KEYS)),
        error_db=error_db,
        status=status,
        steps=steps,
        rms_db=None if np.isnan(rms_db).all() else rms_db,
        names=shaped(np.array(names)),
        peak_db=None if np.isnan(peak_db).all() else peak_db,
    )
    if run.is_passive and len(shape) > 1:
        keys: tuple[str, ...] = ("network_error_db", "free_error_db")
        facts = dict(zip(("order", *keys), map(shaped, run.columns("na", *keys)), strict=True))
        z0 = [
            np.full(shape[-1], np.nan) if x.z0 is None else x.z0
            for x in network_exports.of_run(run.manifest)
        ]
        free = model_of(map(models.as_free, run.pieces((*models.KEYS, *models.FREE_KEYS))))
        return NetworkFit._of(fit, free, z0=shaped(np.repeat(z0, shape[-1])), **facts)
    if run.has_unforced:
        unforced = model_of(
            map(models.as_unforced, run.pieces((*models.KEYS, "unforced_numerator")))
        )
        levels = shaped(run.columns("levels")[0]) if run.manifest["settings"]["offset"] else None
        return PlantFit._of(fit, unforced, levels)
    if not run.holds_equalizers:
        return fit
    keys = (*store.BAND_KEYS, "offset_db", "preamp_db")
    kinds, *fields = map(shaped, run.columns(*keys))
    named = zip((key.removeprefix("band_") for key in keys[1:]), fields, strict=True)
    return Equalizer._of(fit, kinds, **dict(named))


def load_plant(folder: store.Folder, index: int) -> "Fit":
    """One member of a run with an offset or an initial state, as a batch. It only simulates."""
    from jaxprony._jobs.filters.fit_result import Fit
    from jaxprony._jobs.filters.outputs import models
    from jaxprony._jobs.filters.plant_fit import PlantFit

    has_levels = folder.manifest["settings"]["offset"]
    keys = [
        *models.KEYS,
        "error_db",
        "status",
        "steps",
        "unforced_numerator",
        *["levels"] * has_levels,
    ]
    (own,) = folder.rows(range(index, index + 1), keys)
    fit = Fit(models.unpack([own]), own["error_db"], own["status"], own["steps"])
    return PlantFit._of(fit, models.unpack([models.as_unforced(own)]), own.get("levels"))


def added_column(folder: store.Folder, key: str, absent: float | bool) -> np.ndarray:
    """An array that release 0.1 did not store, for all members."""
    if key in next(folder.pieces()):
        return folder.columns(key)[0]
    return np.full(math.prod(folder.manifest["shape"]), absent)
