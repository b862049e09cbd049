"""Where the sources and ears of a SOFA file are, as seen from its listener."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

_DEFAULTS = {"ListenerPosition": (0, 0, 0), "ListenerView": (1, 0, 0), "ListenerUp": (0, 0, 1)}
VARIABLES = ("SourcePosition", "ReceiverPosition", *_DEFAULTS)
CREDITS = (
    *("Title", "DatabaseName", "ListenerShortName", "License", "Organization", "AuthorContact"),
    *("References", "Origin", "Comment", "History", "RoomType", "DateCreated"),
)
_EARS = ("left", "right")
_HEAD = np.array([[0, 0.09, 0], [0, -0.09, 0]])
"""The ears, in metres, where a file does not place them. It is the default of SOFA's
SimpleFreeFieldHRIR."""


class Places(NamedTuple):
    sources: np.ndarray
    """For each measurement: azimuth and elevation in degrees, and distance in metres."""
    receivers: np.ndarray
    """For each receiver: x, y and z in metres."""
    credits: Mapping[str, str]
    """The file's attributes that a copy of its data should keep."""

    @classmethod
    def around_head(cls, sources: np.ndarray, credits: Mapping[str, str]) -> "Places":
        return cls(sources, _HEAD, credits)

    def rows(self, indices: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        """For these members: the source, the receiver, its number, and how many there are."""
        measurement, receiver = np.unravel_index(indices, shape)[:2]
        count = np.full(len(indices), len(self.receivers))
        return np.c_[self.sources[measurement], self.receivers[receiver], receiver, count]


def ear_of(row: np.ndarray) -> str:
    """Of two receivers, the standard has the left ear first."""
    number, count = int(row[6]), row[7]
    return _EARS[number] if count == 2 else f"receiver {number}"


def named(name: str, row: np.ndarray) -> str:
    return f"{name} az {row[0].round(2) + 0:g} el {row[1].round(2) + 0:g} {ear_of(row)}"


def places_of(
    positions: Mapping[str, np.ndarray], text: Callable[[str, str], str], shape: tuple[int, ...]
) -> Places | None:
    """None unless there is a finite source for each measurement. `text` gives attributes."""

    def cartesian(name: str, count: int, like: str = "") -> np.ndarray:
        rows = np.asarray(positions.get(name, _DEFAULTS.get(name)), float)
        rows = np.broadcast_to(rows[..., 0] if rows.ndim == 3 else rows, (count, 3))
        return _from_spherical(rows) if is_spherical(like or name) else rows

    def is_spherical(name: str) -> bool:
        stated = text(name, "Type").lower()
        return stated.startswith("spherical") or (name == "SourcePosition" and not stated)

    count, ears = shape[:2]
    try:
        source, origin, ahead = (
            cartesian(name, count)
            for name in ("SourcePosition", "ListenerPosition", "ListenerView")
        )
        is_given = "ListenerUp" in positions
        up = cartesian(
            "ListenerUp", count, "ListenerView" * (is_given and not text("ListenerUp", "Type"))
        )
        has_receivers = "ReceiverPosition" in positions
        receivers = (
            cartesian("ReceiverPosition", ears) if has_receivers else np.resize(_HEAD, (ears, 3))
        )
    except (ValueError, IndexError):
        return None
    left = np.cross(up, ahead)
    axes = np.stack([ahead, left, np.cross(ahead, left)], axis=1)
    axes /= np.linalg.norm(axes, axis=2, keepdims=True)
    if (
        is_spherical("SourcePosition")
        and not origin.any()
        and np.allclose(axes, np.eye(3), 0, 1e-9)
    ):
        sources = np.broadcast_to(positions["SourcePosition"].reshape(-1, 3), (count, 3))
    else:
        x, y, z = np.einsum("mij,mj->im", axes, source - origin)
        angles = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]).round(9)
        sources = np.c_[angles[0] % 360, angles[1], np.sqrt(x**2 + y**2 + z**2)]
    if not (np.isfinite(sources).all() and np.isfinite(receivers).all()):
        return None
    return Places(sources, receivers, {name: x for name in CREDITS if (x := text("", name))})


def _from_spherical(rows: np.ndarray) -> np.ndarray:
    (azimuth, elevation), distance = np.radians(rows[:, :2]).T, rows[:, 2:]
    flat = np.cos(elevation)
    return distance * np.c_[flat * np.cos(azimuth), flat * np.sin(azimuth), np.sin(elevation)]
