"""Harmless changes leave a table as it is, and one bad row leaves the others as they are."""

import csv
import io
import re

import numpy as np
import pytest

import jaxprony as jp
from tests.readers.spoiling import (
    BAD_CELLS,
    BAD_ROWS,
    check_reading,
    read_with_warnings,
    spoilt,
    tables,
)
from tests.readers.tables import FS, A, F, T, Y, db, write

CAUSES = "line {line} |uneven|negative frequencies|above fs / 2|whether this column holds times"
NOTES = ["", "", "ok", "opened\nby hand", 'a 2" pipe', "at 3, then 4", "first\n\n2 bar; then less"]


def disguised(table, rng):
    """The table as another program might write it."""
    names, rows = table.names, table.rows
    between, mark = [",.", ";.", ";,", "\t.", "\t,", "|."][rng.integers(6)]
    pad = " " * rng.integers(2)
    rows = [[pad + cell.replace(".", mark) for cell in row] for row in rows]
    if rng.random() < 0.4:
        names = names and [*names, "Note"]
        rows = [[*row, rng.choice(NOTES)] for row in rows]
    rows = [row + [""] * tail for tail in rng.integers(2, size=1) for row in [names, *rows] if row]
    if rng.random() < 0.3:
        rows.insert(rng.integers(len(rows)), ["# warmed up"])
    above = [[], [["Bench 3"]], [["Operator", "Kim"], []], [["2026-03-04", "left side"]]]
    below = [[], [[], []], [["", "", ""]], [[], ["End of data"]]]
    text, quoting = io.StringIO(), [csv.QUOTE_MINIMAL, csv.QUOTE_ALL][rng.integers(2)]
    ending = str(rng.choice(["\n", "\r\n"]))
    writer = csv.writer(text, delimiter=between, quoting=quoting, lineterminator=ending)
    writer.writerows(above[rng.integers(4)] + rows + below[rng.integers(4)])
    return text.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"]))


@pytest.mark.parametrize("name", tables(0))
def test_harmless_changes_change_nothing(tmp_path, name):
    for seed in range(20):
        table, path = tables(seed)[name], tmp_path / f"{seed}.csv"
        path.write_bytes(disguised(table, np.random.default_rng([seed, *name.encode()])))
        target, warned = read_with_warnings(path, **table.options)
        assert check_reading(table, target) == len(table.rows)
        assert len(warned) == (name == "newest first") and ";" not in "".join(warned)


@pytest.mark.parametrize("name", tables(0))
def test_one_bad_row_leaves_the_others_or_is_named(tmp_path, name):
    rng, read = np.random.default_rng(list(name.encode())), 0
    for number, fault in enumerate(2 * [*BAD_CELLS, *BAD_ROWS]):
        table, path = tables(number)[name], tmp_path / f"{number}.csv"
        last = len(table.rows) - 1
        row = int(rng.choice([0, 0, 1, 2, last // 2, last - 1, last]))
        # Nothing shows these: words at an end are a title or a footer.
        if fault == "words for it":
            row = min(max(row, 1), last - 1)
        if name == "no times" and fault in ("doubled", "lost", "commented out"):
            row = last
        path.write_text("\n".join(spoilt(table, row, fault, rng.integers(len(table.rows[0])))))
        try:
            target, warned = read_with_warnings(path, **table.options)
        except ValueError as error:
            assert re.search(CAUSES.format(line=row + 1 + bool(table.names)), str(error))
            continue
        read += 1
        if check_reading(table, target, row) <= last and fault != "lost":
            assert "left out" in "".join(warned), (fault, row)
    assert read >= 15


@pytest.mark.parametrize(
    "first", ["0;2.25", ",0,2.25", '",2.25', '"0,2.25"', "# 0,2.25", "NaN,NaN", "0.0.0,2.25"]
)
def test_a_spoilt_first_row_is_told_of_and_names_no_columns(tmp_path, first):
    path = write(tmp_path, f"Time (ms),U (V)\n{first}", np.round(1e3 * T[1:], 2), Y[1:])
    try:
        target, warned = read_with_warnings(path)
    except ValueError as error:
        assert "line 2 " in str(error)
    else:
        assert target.fs == 20000 and "line 2 " in warned[0]
        np.testing.assert_array_equal(target.h, Y[1:])


@pytest.mark.parametrize("row", [0, 30, 59])
@pytest.mark.parametrize("cell", ["-3 dB", "-0.2", "-1", "-9999"])
def test_one_cell_does_not_turn_a_curve_into_decibels(tmp_path, cell, row):
    gain = np.where(np.arange(60) == row, cell, (3 * abs(A) + 1).astype(str))
    with pytest.raises(ValueError, match="whether 'gain' is in dB or linear"):
        jp.read(write(tmp_path, "f,gain", F, gain), fs=FS)


def test_a_curve_that_ends_below_zero_is_in_decibels(tmp_path):
    level = np.linspace(20, -0.1, 60)
    np.testing.assert_allclose(
        db(jp.read(write(tmp_path, "f,gain", F, level), fs=FS).magnitude), level
    )


def test_a_wider_second_table_is_not_passed_over(tmp_path):
    path = write(tmp_path, "Time (s),U (V)", T, Y)
    path.write_text(path.read_text() + "\nRun 2\nf,re,im\n1,2,3\n2,3,4\n3,4,5\n")
    with pytest.raises(ValueError, match=r"line 202 .*--lines"):
        jp.read(path)


def test_rows_in_no_order_are_sorted(tmp_path):
    order = np.r_[:50, 51, 50, 52:200]
    with pytest.warns(UserWarning, match="sorted by time"):
        target = jp.read(write(tmp_path, "Time (s),U (V)", T[order], Y[order]))
    np.testing.assert_array_equal(target.h, Y)


def with_time(row, seconds):
    return np.where(np.arange(len(T)) == row, seconds, T)


CLOCKS = {
    "a lost row": (np.delete(T, 80), {"resample", "time-range"}),
    "a pause": (T + 0.05 * (T > 0.005), {"time-range"}),
    "jitter": (T + 4e-6 * np.sin(np.arange(200)), {"resample", "fs"}),
    "a time far out": (with_time(80, 7), {"time-range"}),
    "the time of the row before": (with_time(80, T[79]), {"time-range"}),
    "a second record": (T[np.arange(200) % 120], {"time-range"}),
    "a coarse clock": (np.floor(T * 1e3 + 0.2 * np.sin(2e3 * T)) / 1e3, {"fs"}),
    "equal ratios": (np.geomspace(1e-4, 10, 200), set()),
}


@pytest.mark.parametrize("clock", CLOCKS)
def test_uneven_times_are_offered_only_what_reads_them_rightly(tmp_path, clock):
    times, options = CLOCKS[clock]
    path = write(tmp_path, "Time (s),U (V)", times, Y[: len(times)])
    with pytest.raises(ValueError, match="uneven") as refusal:
        jp.read(path)
    assert set(re.findall(r"\(--([\w-]+)", str(refusal.value))) == options


def test_named_times_are_not_offered_as_samples(tmp_path):
    with pytest.raises(ValueError, match=r"no values beside its time axis$"):
        jp.read(write(tmp_path, "Time (s),U (V)", T, ""))
