"""WAV, FLAC and AIFF, with full scale at 1."""

import contextlib
import struct
from pathlib import Path

import numpy as np

from jaxprony._readers import limits
from jaxprony._readers.contents import Contents, Members
from jaxprony._readers.options import ReadOptions

_BLOCK_SAMPLES = 2**20
"""Read at once, so that a false length in the header takes at most 8 MB. Fewer cost more calls."""
# What programs that write to a pipe put in place of the size.
_UNKNOWN_SIZES = (0xFFFFFFFF, 0x7FFFFFFF, 0x7FFFF000)


def open_contents(path: Path, options: ReadOptions, files: contextlib.ExitStack) -> Contents:
    try:
        import soundfile
    except (ImportError, OSError):
        raise limits.MissingLibrary("soundfile") from None
    _check_chunks(path)
    try:
        with soundfile.SoundFile(path) as sound:
            limits.check_memory("the sound", sound.frames * sound.channels * 8)
            limits.check_expansion("the sound", sound.frames * sound.channels, path.stat().st_size)
            if not options.time_range:
                limits.check_length(sound.frames)
            blocks = [np.empty((0, sound.channels))]
            while len(block := sound.read(_BLOCK_SAMPLES // sound.channels, always_2d=True)):
                blocks.append(block)
            samples = np.concatenate(blocks)
            if len(samples) < sound.frames:
                raise ValueError(
                    f"the header claims {sound.frames:,} samples, but the file holds "
                    f"{len(samples):,}: it is cut short or damaged"
                )
            labels = [f"channel {number}" for number in range(sound.channels)]
            members = Members(samples, 0, labels=labels, squeeze=True)
            return Contents(members, f"{sound.format} ({sound.subtype})", fs=sound.samplerate)
    except soundfile.LibsndfileError as error:
        raise ValueError(f"it is not a sound file, or is damaged: {error.error_string}") from None


def _check_chunks(path: Path) -> None:
    """libsndfile reads a file that was cut short without a word."""
    size = path.stat().st_size
    with path.open("rb") as file:
        kind = file.read(12)[:4]
        if kind not in (b"RIFF", b"RF64", b"RIFX", b"FORM"):
            return
        order = "<" if kind in (b"RIFF", b"RF64") else ">"
        for _ in range(1000):
            if len(tag := file.read(8)) < 8:
                return
            name, claimed = struct.unpack(order + "4sI", tag)
            following = file.tell() + claimed + claimed % 2
            if name == b"ds64":
                limits.check_held("the sound", struct.unpack("<8xQ", file.read(16))[0], size)
            if name in (b"data", b"SSND"):
                if claimed not in _UNKNOWN_SIZES:
                    limits.check_held("the sound", claimed, size - file.tell())
                return
            file.seek(following)
