"""From a folder of filters back to a `Fit`."""

import numpy as np

from jaxprony._jobs.filters.fit_result import Fit
from jaxprony._jobs.filters.outputs import models
from jaxprony._jobs.filters.outputs.stored import input_count
from jaxprony._jobs.filters.plants.plant_fit import PlantFit
from jaxprony._model import stored
from jaxprony._model.model import Model
from jaxprony._store.folder import Folder
from jaxprony._store.names import member_name


def shaped(folder: Folder, rows: np.ndarray) -> np.ndarray:
    """With the run's batch shape in place of the first axis."""
    return rows.reshape((*folder.manifest["shape"], *rows.shape[1:]))[()]


def shaped_columns(folder: Folder, *keys: str) -> list[np.ndarray]:
    return [shaped(folder, rows) for rows in folder.columns(*keys)]


def shaped_model(folder: Folder, model: Model) -> Model:
    arrays = stored.to_arrays(model)
    return stored.from_arrays({key: shaped(folder, rows) for key, rows in arrays.items()})


def load_fit(folder: Folder) -> Fit:
    files, channels = (column.tolist() for column in folder.columns("file_name", "channel"))
    error_db, status, steps, rms_db = shaped_columns(
        folder, "error_db", "status", "steps", "rms_db"
    )
    peak_db = shaped(folder, folder.added_column("peak_db", np.nan))
    return Fit(
        model=shaped_model(folder, models.unpack(folder.pieces(models.KEYS))),
        error_db=error_db,
        status=status,
        steps=steps,
        rms_db=None if np.isnan(rms_db).all() else rms_db,
        names=shaped(folder, np.array(list(map(member_name, files, channels)))),
        peak_db=None if np.isnan(peak_db).all() else peak_db,
        concerns=shaped(folder, folder.concerns()),
    )


def load_plants(folder: Folder) -> PlantFit:
    """Those of a run with an offset, an initial state or several inputs."""
    fit, pieces = load_fit(folder), folder.pieces((*models.KEYS, "unforced_numerator"))
    unforced = shaped_model(folder, models.unpack(map(models.as_unforced, pieces)))
    levels = shaped_columns(folder, "levels")[0] if folder.settings["offset"] else None
    found, inputs = PlantFit._of(fit, unforced, levels), input_count(folder)
    if inputs == 1:
        return found
    # Files of unlike shapes make one flat batch.
    is_flat = found.model.shape[-1] != inputs
    return (found[np.arange(len(found.status)).reshape(-1, inputs)] if is_flat else found)._summed()


def load_plant(folder: Folder, index: int) -> PlantFit:
    """The one that holds this member, as a batch of one. It only simulates."""
    inputs = input_count(folder)
    rows = range(index - index % inputs, index - index % inputs + inputs)
    keys = [*models.KEYS, "error_db", "status", "steps", "unforced_numerator"]
    (own,) = folder.rows(rows, keys + ["levels"] * folder.settings["offset"])
    fit = Fit(models.unpack([own]), own["error_db"], own["status"], own["steps"])
    found = PlantFit._of(fit, models.unpack([models.as_unforced(own)]), own.get("levels"))
    return found[None]._summed()
