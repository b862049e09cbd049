"""How much a file may hold. Claims are checked before anything is allocated for them.

These are round caps with no derivation. A higher one lets a damaged file take more memory or time
before it is refused, and a lower one refuses real measurements.
"""

MAX_LENGTH = 2**24
"""Samples in one response: nearly six minutes at 48 kHz, and 128 MiB in float64."""
MAX_MEMORY_BYTES = 2**31
"""Data that is loaded whole. Files that stream have no limit on their size."""
MAX_TEXT_BYTES = 2**28
"""Text is held several times over: as bytes, as a string and as lines."""
MAX_TEXT_LINES = 2**23
"""Each is a Python string, which takes some 50 bytes even if it is short."""
MAX_TEXT_CELLS = 2**25
"""Each is parsed in Python, and their values take 256 MiB."""
MAX_TEXT_COLUMNS = 2**16
"""Each is judged by itself in Python, however few rows it has."""
MAX_CHUNK_BYTES = 2**28
"""HDF5 unpacks a whole chunk to read any of it."""
MAX_VARIABLES = 10_000
"""Each is looked at to find the samples."""
MAX_EXPANSION = 200
"""Measurements compress a few times over; only filler compresses hundreds of times."""
ALWAYS_EXPANDED_BYTES = 2**26
"""Up to this size any compression passes, since responses that end in silence compress well."""


def check_length(length: int) -> None:
    if length > MAX_LENGTH:
        raise ValueError(f"a response has {length:,} samples, above the limit of {MAX_LENGTH:,}")


def check_memory(what: str, size: int) -> None:
    if size > MAX_MEMORY_BYTES:
        raise ValueError(
            f"{what} takes {size:,} bytes, above the limit of {MAX_MEMORY_BYTES:,} for data "
            "loaded whole: the command line streams larger data from .npy and HDF5 files"
        )


def check_held(what: str, claimed: int, held: int) -> None:
    if claimed > held:
        raise ValueError(
            f"the header claims {claimed:,} bytes for {what}, but the file holds {held:,}: "
            "it is cut short or damaged"
        )


def check_expansion(what: str, claimed: int, stored: int) -> None:
    if claimed > max(ALWAYS_EXPANDED_BYTES, MAX_EXPANSION * stored):
        raise ValueError(
            f"the header claims {claimed:,} bytes for {what}, but the file holds {stored:,}, "
            f"beyond the limit of {MAX_EXPANSION}-fold compression: if the data is real, save it "
            "uncompressed"
        )


def check_variables(count: int) -> None:
    if count > MAX_VARIABLES:
        raise ValueError(f"it has more variables than the limit of {MAX_VARIABLES:,}")


class MissingLibrary(ImportError, ValueError):
    """Also a ValueError, so that it counts as one unreadable file among many."""

    def __init__(self, library: str) -> None:
        super().__init__(f"this format needs {library}: pip install 'jaxprony[all]'")
