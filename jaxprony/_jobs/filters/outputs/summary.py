"""The table with a row for each filter."""

import numpy as np

from jaxprony._concerns import concern_names
from jaxprony._jobs.filters.outputs.stored import PLANT_COLUMNS
from jaxprony._readers.places import ear_of
from jaxprony._status import is_usable
from jaxprony._store.cells import cell, number_cells, status_name
from jaxprony._store.folder import Folder
from jaxprony._store.names import SUMMARY

_NUMBERS = ("error_db", "rms_db", "nb", "na", "steps", "fs", "delay")


def write_summary(folder: Folder) -> None:
    """One row for each member. A number that does not apply leaves its cell empty."""
    has_places = "place" in next(folder.pieces())
    keys = ("file_name", "channel", "status", *_NUMBERS, *["place"] * has_places)
    pieces, first = folder.pieces(keys), 0
    peak_db = folder.added_column("peak_db", np.nan)
    concerns, names = folder.concerns(), (PLANT_COLUMNS[0], "offset", *PLANT_COLUMNS[1:])
    of_plants = {key: folder.added_column(key, np.nan) for key in names}
    of_plants = {key: column for key, column in of_plants.items() if not np.isnan(column).all()}
    with folder.atomic(SUMMARY, text=True) as file:
        more = ",azimuth,elevation,distance,ear" * has_places + "".join(f",{x}" for x in of_plants)
        file.write(f"index,file,channel,status,ok,{','.join(_NUMBERS)},peak_db{more},concerns\n")
        for piece in pieces:
            ok = is_usable(piece["status"])
            piece |= {key: np.where(ok, piece[key], np.nan) for key in ("error_db", "rms_db")}
            columns = [
                number_cells(first + np.arange(len(ok))),
                list(map(cell, piece["file_name"].tolist())),
                list(map(cell, piece["channel"].tolist())),
                list(map(status_name, piece["status"].tolist())),
                number_cells(ok.astype(int)),
                *(number_cells(piece[key]) for key in _NUMBERS),
                number_cells(np.where(ok, peak_db[first : first + len(ok)], np.nan)),
            ]
            if has_places:
                ears = ["" if np.isnan(row[0]) else ear_of(row) for row in piece["place"]]
                columns += [*map(number_cells, piece["place"].T[:3]), ears]
            columns += [number_cells(x[first : first + len(ok)]) for x in of_plants.values()]
            columns.append(list(map(concern_names, concerns[first : first + len(ok)].tolist())))
            file.writelines(",".join(row) + "\n" for row in zip(*columns, strict=True))
            first += len(ok)
