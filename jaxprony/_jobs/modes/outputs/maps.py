"""An image's modes as arrays of its own shape, and a summary of them."""

import itertools
import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from jaxprony._console import one_line
from jaxprony._status import is_usable
from jaxprony._store.schema import Manifest

_QUANTILES = 0.05, 0.5, 0.95
HEADINGS = ("mode", "pixels", "quantity", "5%", "median", "95%")


class Image(NamedTuple):
    """An input with two or more batch axes."""

    name: str
    shape: tuple[int, ...]
    members: slice


class Maps(NamedTuple):
    """The modes' arrays end in an axis of the table's rows. NaN stands for what a pixel lacks."""

    rates: np.ndarray
    rate_std: np.ndarray
    frequencies: np.ndarray
    amplitudes: np.ndarray
    """Real, with their signs, if no mode has any other phase."""
    amplitude_std: np.ndarray
    offset: np.ndarray
    error_db: np.ndarray
    status: np.ndarray
    concerns: np.ndarray

    @classmethod
    def of(cls, image: Image, arrays: Mapping[str, np.ndarray]) -> "Maps":
        """From the stored arrays of a whole run."""
        own = {name: x[image.members] for name, x in arrays.items()}
        exponents, is_paired, ok = own["exponents"], own["is_paired"], is_usable(own["status"])
        is_heard = ok & np.any(own["amplitudes"] != 0, axis=1)
        is_row = (np.arange(exponents.shape[1]) < own["order"][:, None]) & is_heard[:, None]
        is_row &= ~(is_paired & (exponents.imag < 0))
        index = np.argsort(~is_row, axis=1, kind="stable")[:, : is_row.sum(axis=1).max()]

        def of_modes(values: np.ndarray) -> np.ndarray:
            rows = np.take_along_axis(np.where(is_row, values, np.nan), index, axis=1)
            return rows.reshape(*image.shape, index.shape[1])

        amplitudes = own["amplitudes"] * (1 + is_paired)
        return cls(
            of_modes(-exponents.real),
            of_modes(own["exponent_spread"].real),
            of_modes(exponents.imag / math.tau),
            of_modes(amplitudes if amplitudes.imag.any() else amplitudes.real),
            of_modes(own["amplitude_spread"].real * (1 + is_paired)),
            *(np.where(ok, own[x], np.nan).reshape(image.shape) for x in ("offset", "error_db")),
            *(own[name].reshape(image.shape) for name in ("status", "concerns")),
        )

    @property
    def is_blank(self) -> np.ndarray:
        return np.isnan(self.rates).all(axis=-1)

    @property
    def is_trusted(self) -> np.ndarray:
        return ~self.is_blank & (self.concerns == 0)

    def typical_pixel(self) -> int:
        """The flat index of the one with the median error, of those that the summary is about."""
        index = np.flatnonzero(self._summarised())
        return int(index[np.argsort(self.error_db.flat[index], kind="stable")[len(index) // 2]])

    def _summarised(self) -> np.ndarray:
        return self.is_trusted if self.is_trusted.any() else ~self.is_blank

    def quantities(self, mode: int, unit: str) -> dict[str, np.ndarray]:
        """What is told and drawn of a mode, by its label. `unit` is that of time."""
        rates, frequencies, amplitudes = (
            x[..., mode] for x in (self.rates, self.frequencies, self.amplitudes)
        )
        found = {f"decay rate (1/{unit})": rates}
        if np.nan_to_num(frequencies).any():
            found[f"frequency ({'Hz' if unit == 's' else 'cycles a sample'})"] = frequencies
        else:
            with np.errstate(divide="ignore"):
                found[f"time constant ({unit})"] = 1 / rates
        return found | {"amplitude": abs(amplitudes) if np.iscomplexobj(amplitudes) else amplitudes}

    def heading(self) -> str:
        doubted = ~self.is_blank & ~self.is_trusted
        counts = (np.count_nonzero(x) for x in (self.is_trusted, doubted, self.is_blank))
        size = " x ".join(map(str, self.status.shape))
        return size + " pixels: {:,} with no concern, {:,} with one, {:,} blank".format(*counts)

    def summary(self, unit: str) -> Iterator[tuple[str, ...]]:
        """Rows under `HEADINGS`, over the pixels with no concern. Over all, if there are none."""
        is_taken = self._summarised()
        for mode in range(self.rates.shape[-1]):
            for label, values in self.quantities(mode, unit).items():
                if len(known := values[is_taken & np.isfinite(values)]):
                    numbers = (f"{x:.4g}" for x in np.quantile(known, _QUANTILES))
                    yield str(mode + 1), f"{len(known):,}", label, *numbers


def images(manifest: Manifest) -> list[Image]:
    inputs = [one for one in manifest["inputs"] if not one["problem"]]
    ends = itertools.accumulate((math.prod(one["shape"]) for one in inputs), initial=0)
    return [
        Image(one["name"], tuple(one["shape"]), slice(*span))
        for one, span in zip(inputs, itertools.pairwise(ends), strict=True)
        if len(one["shape"]) > 1
    ]


def archived(maps: Mapping[str, Maps]) -> dict[str, np.ndarray]:
    """With several images, each array's name begins with that of its file."""
    return {
        f"{name}/" * (len(maps) > 1) + key: values
        for name, one in maps.items()
        for key, values in one._asdict().items()
    }


def as_text(name: str, maps: Maps, unit: str) -> Iterator[str]:
    yield from ("", f"{one_line(name)}: {maps.heading()}")
    if rows := list(maps.summary(unit)):
        widths = [max(map(len, column)) for column in zip(HEADINGS, *rows, strict=True)]
        yield from ("  ".join(map(str.rjust, row, widths)) for row in (HEADINGS, *rows))
