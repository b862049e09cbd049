"""Faults of single rows that leave no doubt about the rest. Each is mended with a warning."""

import numpy as np

from jaxprony._readers import limits
from jaxprony._readers.clocks import note_repeats
from jaxprony._readers.contents import Contents, Members, Notes, counted
from jaxprony._readers.options import ReadOptions
from jaxprony._readers.timing import has_few_repeats, is_even

TURNED_ROUND = "its rows run from the newest to the oldest, and are turned round"


def mend(contents: Contents, options: ReadOptions) -> None:
    if contents.f is not None and contents.gaps:
        is_known = np.isfinite(contents.f)
        if 0 < 2 * (lost := np.count_nonzero(~is_known)) < len(is_known):
            contents.notes.warn(f"{counted(lost, 'row')} without a frequency left out")
            _keep(contents, is_known)
    is_faulty = contents.times is not None and not _rises_strictly(contents.times)
    if is_faulty:
        _mend_missing_times(contents, options)
        _mend_order(contents)
    if contents.u is not None and not contents.has_own_inputs and contents.gaps:
        rows = [_without_gaps(row, contents.notes) for row in _matrix(contents.u)]
        contents.u = contents.u.holding(np.array(rows))
    if is_faulty:
        _mend_repeats(contents, options)


def _rises_strictly(times: np.ndarray) -> bool:
    return bool(np.isfinite(times).all() and (times[1:] > times[:-1]).all())


def _matrix(members: Members) -> np.ndarray:
    limits.check_memory("the data", members.count * members.length * members.dtype.itemsize)
    return members.rows(0, members.count, slice(0, members.length))


def _keep(contents: Contents, rows: np.ndarray | slice) -> None:
    contents.samples = contents.samples.holding(_matrix(contents.samples)[:, rows])
    if contents.u is not None:
        contents.u = contents.u.holding(_matrix(contents.u)[:, rows])
    if contents.times is not None:
        contents.times = contents.times[rows]
    if contents.f is not None:
        contents.f = contents.f[rows]


def _mend_missing_times(contents: Contents, options: ReadOptions) -> None:
    """A row without a time stays if an even clock has a tick for it."""
    assert contents.times is not None
    times, is_known = contents.times, np.isfinite(contents.times)
    rows, lost = np.flatnonzero(is_known), np.count_nonzero(~is_known)
    if not 0 < lost < len(rows):
        return
    step = (times[rows[-1]] - times[rows[0]]) / (rows[-1] - rows[0])
    line = times[rows[0]] + step * (np.arange(len(times)) - rows[0])
    is_extra = is_even(np.sign(step) * times[rows])
    has_ticks = abs(line - times)[rows].max() < abs(step) / 4
    if has_ticks or (options.fs and not options.resample and not is_extra):
        contents.times = np.where(is_known, times, line)
        contents.notes.warn(f"{counted(lost, 'missing time')} filled in")
    else:
        contents.notes.warn(f"{counted(lost, 'row')} without a time left out")
        _keep(contents, is_known)


def _mend_order(contents: Contents) -> None:
    assert contents.times is not None
    steps = np.diff(contents.times)
    if np.count_nonzero(steps < 0) > np.count_nonzero(steps > 0):
        contents.notes.warn(TURNED_ROUND)
        _keep(contents, slice(None, None, -1))
    if np.any(np.diff(contents.times) < 0):
        order = np.argsort(contents.times)
        # A wrong time would leave a gap or come twice, and so would a second record.
        if _rises_strictly(contents.times[order]) and is_even(contents.times[order]):
            contents.notes.warn("its rows are out of order, and are sorted by time")
            _keep(contents, order)


def _mend_repeats(contents: Contents, options: ReadOptions) -> None:
    """Loggers write the values before a step and after it, or a whole row twice."""
    assert contents.times is not None
    times, repeats = contents.times, np.diff(contents.times) == 0
    if not repeats.any() or np.any(np.diff(times) < 0):
        return
    is_last = np.append(~repeats, True)
    changes = np.diff(_matrix(contents.samples)) != 0
    # If no channel agrees, the rows may as well be two samples under a clock that slipped.
    agrees = (~changes[changes.any(axis=1)][:, repeats]).any(axis=0).all()
    is_doubled = (agrees or contents.u is not None) and has_few_repeats(times)
    is_doubled = is_doubled and not is_even(times)
    if contents.u is not None:
        steps = np.count_nonzero(np.diff(_matrix(contents.u)), axis=0) > 0
        is_doubled |= steps[repeats].all() and (agrees or not steps[~repeats].any())
    # `fs` may be meant to overrule a poor clock, and resampling has a use for both rows.
    if is_doubled and (not (options.fs or options.resample) or is_even(times[is_last])):
        note_repeats(contents, times[~is_last])
        _keep(contents, is_last)


def _without_gaps(values: np.ndarray, notes: Notes) -> np.ndarray:
    """No weight can leave out an input, which acts on all later outputs."""
    if not (is_missing := np.isnan(values)).any():
        return values
    rows, every = np.flatnonzero(~is_missing), np.arange(len(values))
    if not len(rows):
        raise ValueError("its input holds no values")
    # A log may give a value only when it changes.
    is_held = 2 * np.count_nonzero(np.diff(values[rows])) < len(values)
    if is_held:
        values = values[np.maximum.accumulate(np.where(is_missing, rows[0], every))]
    else:
        values = np.interp(every, rows, values[rows]).astype(values.dtype)
    how = "held at the one before" if is_held else "interpolated"
    notes.warn(f"{counted(len(values) - len(rows), 'missing value')} of the input {how}")
    return values
