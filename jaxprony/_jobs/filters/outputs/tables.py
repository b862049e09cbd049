"""The summary table, and labels that stay text in a spreadsheet."""

import math

import numpy as np

from jaxprony._jobs.filters.outputs.loading import added_column
from jaxprony._limits import BAND_KINDS
from jaxprony._readers.places import ear_of
from jaxprony._status import Status, is_usable
from jaxprony._store import store

_FORMULA_STARTS = ("=", "+", "-", "@", "\uff1d", "\uff0b", "\uff0d", "\uff20")
_NUMBERS = ("error_db", "rms_db", "nb", "na", "steps", "fs", "delay")


def cell(label: str) -> str:
    """Always quoted, so that no locale's separator splits it, and never the start of a formula."""
    guard = "'" if label.lstrip().startswith(_FORMULA_STARTS) else ""
    return '"' + guard + label.replace('"', '""') + '"'


def status_name(code: int) -> str:
    return Status(code).name.lower()


def write_summary(folder: store.Folder) -> None:
    """One row for each member. A number that does not apply leaves its cell empty."""
    has_places = "place" in next(folder.pieces())
    keys = ("file_name", "channel", "status", *_NUMBERS, *["place"] * has_places)
    pieces, first = folder.pieces(keys), 0
    peak_db = added_column(folder, "peak_db", np.nan)
    of_plants = {key: added_column(folder, key, np.nan) for key in ("fit_percent", "offset")}
    of_plants = {key: column for key, column in of_plants.items() if not np.isnan(column).all()}
    with store.atomic(folder.path / store.SUMMARY, text=True) as file:
        more = ",azimuth,elevation,distance,ear" * has_places + "".join(f",{x}" for x in of_plants)
        file.write(f"index,file,channel,status,ok,{','.join(_NUMBERS)},peak_db{more}\n")
        for piece in pieces:
            ok = is_usable(piece["status"])
            piece |= {key: np.where(ok, piece[key], np.nan) for key in ("error_db", "rms_db")}
            columns = [
                _numbers(first + np.arange(len(ok))),
                list(map(cell, piece["file_name"].tolist())),
                list(map(cell, piece["channel"].tolist())),
                list(map(status_name, piece["status"].tolist())),
                _numbers(ok.astype(int)),
                *(_numbers(piece[key]) for key in _NUMBERS),
                _numbers(np.where(ok, peak_db[first : first + len(ok)], np.nan)),
            ]
            if has_places:
                ears = ["" if np.isnan(row[0]) else ear_of(row) for row in piece["place"]]
                columns += [*map(_numbers, piece["place"].T[:3]), ears]
            columns += [_numbers(x[first : first + len(ok)]) for x in of_plants.values()]
            file.writelines(",".join(row) + "\n" for row in zip(*columns, strict=True))
            first += len(ok)


def write_bands(folder: store.Folder) -> None:
    """One row for each band that an equalizer uses."""
    keys = ("file_name", "channel", "preamp_db", "offset_db", *store.BAND_KEYS)
    with store.atomic(folder.path / store.BANDS, text=True) as file:
        file.write("index,file,channel,preamp_db,offset_db,kind,frequency,gain_db,q\n")
        members = zip(*(column.tolist() for column in folder.columns(*keys)), strict=True)
        for index, (name, channel, preamp, offset, *bands) in enumerate(members):
            start = f"{index},{cell(name)},{cell(channel)},{preamp},{offset}"
            for kind, f, gain, q in zip(*bands, strict=True):
                file.write(f"{start},{BAND_KINDS[kind]},{f},{gain},{q}\n" * (gain != 0))


def _numbers(values: np.ndarray) -> list[str]:
    return ["" if math.isnan(value) else repr(value) for value in values.tolist()]
