"""Sections, delays and positions in SOFA's (AES69) convention for second-order sections."""

import datetime
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxprony._jobs.contract import Results
from jaxprony._jobs.filters.outputs import stored
from jaxprony._jobs.filters.outputs.file_names import distinct_stems, without_suffix
from jaxprony._jobs.filters.outputs.stored import SOFA_SUFFIX
from jaxprony._status import is_usable
from jaxprony._store.folder import Folder
from jaxprony._store.schema import Manifest
from jaxprony._version import __version__

_CARTESIAN = {"Type": "cartesian", "Units": "metre"}
_UNKNOWN = {
    **dict.fromkeys(
        ("Title", "DatabaseName", "ListenerShortName", "Organization", "AuthorContact"), ""
    ),
    "License": "No license provided, ask the author for permission",
    "RoomType": "free field",
}
_LONGEST_CREDIT, _ALL_CREDITS = 840, 1900
"""In bytes. libmysofa reads only the first four blocks of global attributes, of 1 kB each, and
beyond those it loses some or fails. The rest of that room is for the names and our own text."""
_CUT = "... [see the original file]"


def check(manifest: Manifest) -> None:
    try:
        import netCDF4  # noqa: F401
    except ImportError:
        raise ImportError("--export sofa needs netCDF4: install jaxprony's extra `all`") from None
    if not _with_places(manifest):
        raise ValueError(
            "--export sofa needs the directions and ears of a SOFA file, read whole: leave out "
            "--columns, and fit again what release 0.1 has fitted"
        )


def file_names(manifest: Manifest) -> list[str]:
    stems = distinct_stems(without_suffix(one["name"]) for one in _with_places(manifest))
    return [stem + SOFA_SUFFIX for stem in stems]


def write(results: Results) -> list[str]:
    files = dict(_sofa_files(results.folder, results.warnings))
    results.folder.write_all(files)
    return list(files)


def _sofa_files(folder: Folder, warnings: list[str]) -> Iterator[tuple[str, bytes]]:
    inputs = _with_places(folder.manifest)
    files, status, fs, delay, places = folder.columns("file_name", "status", "fs", "delay", "place")
    sos = stored.stack_sections([piece["sos"] for piece in folder.pieces(["sos"])], False)
    ok = is_usable(status)
    sos[~ok], delay = [0, 0, 0, 1, 0, 0], np.where(ok, delay, 0)
    for one, name in zip(inputs, file_names(folder.manifest), strict=True):
        own = np.flatnonzero(files == one["name"]).reshape(one["shape"])
        if failed := np.sum(~ok[own]):
            warnings.append(f"{failed:,} filters in {folder.path / name} failed, and are silent")
        credits = _shortened(one["credits"])
        if cut := [key for key, text in credits.items() if text != one["credits"][key]]:
            warnings.append(
                f"{folder.path / name} has only the start of its source's {', '.join(cut)}, since "
                "libmysofa reads no more: pass the whole on with it"
            )
        yield name, _encode(sos[own], delay[own], places[own], fs[own[0, 0]], credits)
    if left := sum(not one["problem"] for one in folder.manifest["inputs"]) - len(inputs):
        warnings.append(f"{left:,} files have no directions and ears, and get no SOFA file")


def _with_places(manifest: Mapping[str, Any]) -> list[Mapping[str, Any]]:
    return [one for one in manifest["inputs"] if one.get("credits") is not None]


def _encode(
    sos: np.ndarray, delay: np.ndarray, places: np.ndarray, fs: float, credits: Mapping[str, str]
) -> bytes:
    """Each array begins with the axes of the measurements and the receivers."""
    count, ears = delay.shape
    variables = {
        "ListenerPosition": ("IC", [[0, 0, 0]], _CARTESIAN),
        "ListenerView": ("IC", [[1, 0, 0]], _CARTESIAN),
        "ListenerUp": ("IC", [[0, 0, 1]], {}),
        "ReceiverPosition": ("RCI", places[0, :, 3:6, None], _CARTESIAN),
        "SourcePosition": (
            "MC",
            places[:, 0, :3],
            {"Type": "spherical", "Units": "degree, degree, metre"},
        ),
        "EmitterPosition": ("ECI", np.zeros((1, 3, 1)), _CARTESIAN),
        "Data.SOS": ("MRN", sos.reshape(count, ears, -1), {}),
        "Data.SamplingRate": ("I", [fs], {"Units": "hertz"}),
        "Data.Delay": ("MR", delay, {}),
    }
    now = datetime.datetime.now(datetime.UTC).strftime("%Y-%m-%d %H:%M:%S")
    attributes = {**_UNKNOWN, "DateCreated": now, **credits}
    is_head = ears == 2 and attributes["RoomType"] == "free field"
    history = [
        credits.get("History"),
        f"Fitted with second-order sections by jaxprony {__version__}",
    ]
    attributes |= {
        "Conventions": "SOFA",
        "Version": "2.1",
        "SOFAConventions": "SimpleFreeFieldHRSOS" if is_head else "GeneralSOS",
        "SOFAConventionsVersion": "1.0",
        "DataType": "SOS",
        "APIName": "jaxprony",
        "APIVersion": __version__,
        "DateModified": now,
        "History": "\n".join(filter(None, history)),
    }
    if attributes["RoomType"] != "free field":  # Other types need a geometry, which is not kept.
        attributes |= {"RoomType": "reverberant", "RoomDescription": attributes["RoomType"]}
    sizes = {"I": 1, "C": 3, "E": 1, "R": ears, "M": count, "N": sos[0, 0].size}
    return _as_netcdf(sizes, attributes, variables)


def _shortened(credits: Mapping[str, str]) -> dict[str, str]:
    """The longest are cut to one length, until libmysofa can read them all."""
    texts, most = _as_characters(credits), _LONGEST_CREDIT
    while sum(min(len(text), most) for text in texts.values()) > _ALL_CREDITS:
        most -= 1
    return dict(credits) | {
        name: text[: most - len(_CUT)].decode(errors="ignore") + _CUT
        for name, text in texts.items()
        if len(text) > most
    }


def _as_netcdf(
    sizes: Mapping[str, int], attributes: Mapping[str, str], variables: Mapping[str, Any]
) -> bytes:
    """libmysofa has its own reader of HDF5, which knows only what netCDF's library puts on disk."""
    import netCDF4

    with tempfile.TemporaryDirectory(prefix="jaxprony-") as scratch:
        with netCDF4.Dataset(path := Path(scratch, "file.sofa"), "w") as file:
            # The longest first, so that the short ones fill the gaps in the blocks.
            texts = sorted(_as_characters(attributes).items(), key=lambda pair: -len(pair[1]))
            file.setncatts(dict(texts))
            for axis, size in sizes.items():
                file.createDimension(axis, size)
            for name, (axes, _, own) in variables.items():
                file.createVariable(name, "f8", tuple(axes)).setncatts(_as_characters(own))
            # Only now, since libmysofa finds no header beyond the first 32 MB.
            for name, (_, values, _) in variables.items():
                file[name][:] = values
        return path.read_bytes()


def _as_characters(attributes: Mapping[str, str]) -> dict[str, bytes]:
    """Readers expect netCDF's characters, and not its strings."""
    return {name: text.encode(errors="replace") for name, text in attributes.items()}
