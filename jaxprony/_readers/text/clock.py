"""Dates and times of day, as seconds since a table's first row."""

import datetime
import functools
import re

import numpy as np

_DAY = 86400
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_TIME = re.compile(
    r"(?:(?P<date>.{5,32}?)[ t_,]+)?(?P<h>\d{1,3}):(?P<m>\d\d)(?::(?P<s>\d\d?))?"
    r"(?:[.,:](?P<fraction>\d+))? ?(?P<half>[ap]\.?m\.?)? ?"
    r"(?:z|utc|gmt|[a-z]{1,3}[sde]t)?(?:(?P<sign>[-+])(?P<zone_h>\d\d):?(?P<zone_m>\d\d)?)?"
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? ")
_DATE = re.compile(r"(\d{1,4}|[a-z]{3,9})([-/. ])(\d{1,2}|[a-z]{3,9})(?:\2|, )(\d{1,4})")


def clock_parts(text: str) -> tuple[float | None, int] | None:
    """Seconds since midnight (None for a bare date) and the date's three numbers (or 0)."""
    match = _TIME.fullmatch(text.lower())
    if match is None:
        return (None, date) if (date := _date_code(text.lower())) else None
    day, hours, minutes, seconds, fraction, half, sign, zone_hours, zone_minutes = match.groups()
    date = _date_code(day) if day else 0
    if day and not date:
        return None
    if seconds is None and fraction and not day:
        # Spreadsheets shorten times with a fraction to minutes and seconds.
        hours, minutes, seconds = "0", hours, minutes
    hour = int(hours) % 12 + 12 * (half[0] == "p") if half else int(hours)
    whole = 3600 * hour + 60 * int(minutes) + int(seconds or 0)
    if sign:
        whole -= int(sign + "60") * (60 * int(zone_hours) + int(zone_minutes or 0))
    return whole + float("0." + (fraction or "0")), date


@functools.lru_cache(maxsize=256)
def _date_code(text: str) -> int:
    if days := re.fullmatch(r"(\d{1,4}) days?", text):
        date = datetime.date(2000, 1, 1) + datetime.timedelta(int(days[1]))
        text = date.isoformat()
    match = _DATE.fullmatch(_WEEKDAY.sub("", text.strip()))
    if match is None or (match[2] == " " and text.replace(" ", "").isdecimal()):
        return 0
    code = 0
    for part in match.group(1, 3, 4):
        if not (part.isdecimal() or part[:3] in _MONTHS):
            return 0
        code = 10_000 * code + (int(part) if part.isdecimal() else _MONTHS.index(part[:3]) + 1)
    # Without a year of four digits, 1.234.567 would pass for a date.
    return code if len(match[4]) != 3 and len(match[1]) + len(match[4]) > 2 else 0


def elapsed(seconds: np.ndarray, dates: np.ndarray) -> np.ndarray:
    """Seconds since the oldest end. Without dates, half a day against the trend is midnight."""
    known = ~np.isnan(seconds)
    if dates[known].all():
        days = _day_numbers(dates[known])
    else:
        steps = np.diff(seconds[known], prepend=seconds[known][0])
        trend = -1 if np.count_nonzero(steps < 0) > np.count_nonzero(steps > 0) else 1
        days = trend * np.cumsum(trend * steps < -_DAY / 2)
    clock = seconds[known]
    oldest = -1 if (days[-1], clock[-1]) < (days[0], clock[0]) else 0
    times = np.full(len(seconds), np.nan)
    # Rounding undoes the error of subtracting times of day in floating point.
    times[known] = np.round(_DAY * (days - days[oldest]) + (clock - clock[oldest]), 10)
    return times


def _day_numbers(dates: np.ndarray) -> np.ndarray:
    """Of the orders of day, month and year, take the one that makes the record shortest.

    A wrong choice cannot go unnoticed: it leaves a jump among the time steps.
    """
    codes, places = np.unique(dates.astype(np.int64), return_inverse=True)
    if len(codes) == 1:
        return places
    fields = [(code // 10**8, code // 10**4 % 10**4, code % 10**4) for code in codes.tolist()]
    readings = []
    for year, month, day in ((0, 1, 2), (2, 1, 0), (2, 0, 1)):
        try:
            days = [datetime.date(f[year] or 2000, f[month], f[day]).toordinal() for f in fields]
        except ValueError:
            continue
        readings.append(np.array(days)[places])
    if not readings:
        raise ValueError("its dates are not valid in any order of day, month and year")
    return min(readings, key=lambda days: abs(np.diff(days)).sum())
