"""The few sizes to which the host pads an axis, so that many lengths share a compiled program."""

_STEPS_OF_AN_OCTAVE = (10, 13, 16)
"""In sixteenths of its top. Padding then adds at most 30% to the work, and 13% on average. More
steps would add less, and compile more programs."""
_SHORT = 64
"""Up to this length the work hardly depends on it, so one program an octave is enough. By trial."""
_GRID_SURPLUS = 8
"""Grids from 0 to fs / 2 have a power of two of steps, and so one point more, which must not cost
the next size. Eight keep the length a multiple of a vector's."""


def padded_length(length: int, short: int = _SHORT) -> int:
    """A power of two up to `short`, and beyond it one of three sizes an octave.

    No length passes the next power of two, so transforms of that size stay as they are.
    """
    top = 1 << max(length - 1, 0).bit_length()
    if top <= short:
        return min(top, top * length)
    return next(top * step // 16 for step in _STEPS_OF_AN_OCTAVE if top * step >= 16 * length)


def padded_grid(points: int) -> int:
    return padded_length(max(points - _GRID_SURPLUS, _SHORT // 2)) + _GRID_SURPLUS if points else 0


def padded_channels(count: int) -> int:
    """Each channel costs as much as another, so the steps are finer than those of short records."""
    return 12 if 8 < count <= 12 else padded_length(count, short=16)
