"""What makes reading quick must not change what is read."""

import itertools

import numpy as np
import pytest

import jaxprony as jp
from jaxprony._readers.remembering import remembered
from jaxprony._readers.text import cells

WHOLES = ["", "0", "00", "7", "-12", "+123", "012", "1234", "1.234", "1,234", "1 234", "9" * 60]
FRACTIONS = ["", "0", "5", "000", "250", "2500", "250e3", "5E-07", "5d2", "5 ms", "5j", "1" * 30]
CELLS = [f" {a}{mark}{b}" for a, mark, b in itertools.product(WHOLES, ["", *".,"], FRACTIONS)]


@pytest.mark.parametrize("decimals", [".", ",", ".,"])
def test_a_cell_is_a_value_if_it_parses_as_one(decimals):
    for cell in CELLS:
        kinds = [cells.parser(mark)(cell)[0] for mark in decimals]
        assert cells.is_value(cell, decimals) == (max(kinds) >= cells.NUMBER), cell


def test_a_cells_marks_are_those_with_which_it_parses():
    for cell in CELLS:
        parsed = {mark: cells.parser(mark)(cell) for mark in ".,"}
        marks = [x for x in parsed if parsed[x][0] in (cells.NUMBER, cells.COMPLEX)]
        assert list(cells.marks_for(cell)) == marks * (parsed["."] != parsed[","]), cell
    assert list(map(cells.marks_for, ["0.250", "0,250", "1.250", "12"])) == [".", ",", ".,", ""]


def test_files_with_the_same_times_keep_their_own_units(tmp_path):
    rows = "".join(f"{k / 2},{0.5**k}\n" for k in range(12))
    for unit, fs in [("s", 2), ("ms", 2000), ("s", 2)]:
        (tmp_path / "a.csv").write_text(f"Time ({unit}),Value\n{rows}")
        target = jp.read(tmp_path / "a.csv")
        assert target.fs == fs and np.array_equal(target.h, 0.5 ** np.arange(12))


def test_files_with_the_same_header_keep_their_own_footers(tmp_path):
    rows = "".join(f"{0.5**k}\n" for k in range(12))
    for fs in 100, 200, 100:
        (tmp_path / "a.csv").write_text(f"Value\n{rows}# Sample rate: {fs} Hz\n")
        assert jp.read(tmp_path / "a.csv").fs == fs


def test_only_short_arguments_are_held():
    lengths = []
    noted = remembered(8)(lambda text: lengths.append(len(text)))
    for text in ["a", "a" * 10**5, b"a" * 10**5, ("a",) * 10**5] * 2:
        noted(text)
    assert lengths == [1, *[10**5] * 6]
