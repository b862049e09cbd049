"""Columns of words such as ON and OFF, which a plant may have as its input."""

from math import nan

import numpy as np

from jaxprony._readers.text.cells import MISSING, TEXT
from jaxprony._readers.text.dialect import Dialect
from jaxprony._readers.text.grid import Grid
from jaxprony._readers.text.table_position import Body

_ON = "on true yes open opened high running run active enabled ein an auf wahr ja vrai 1"
_OFF = "off false no closed close shut low stopped stop inactive disabled aus zu falsch nein faux 0"
_STATES = dict.fromkeys(_ON.split(), 1.0) | dict.fromkeys(_OFF.split(), 0.0)


def find_switches(
    grid: Grid, body: Body, lines: list[str], dialect: Dialect
) -> dict[int, np.ndarray]:
    """By place, as 1 and 0. Any other word in such a column is a missing value."""
    kinds, found = grid.kinds[body.rows], {}
    places = [int(j) for j in np.flatnonzero((kinds == TEXT).any(axis=0)) if j not in body.columns]
    rows = [dialect.split(lines[line]) for line in grid.lines[body.rows]] if places else []
    for place in places:
        cells = (row[place].strip(" '\"").lower() if place < len(row) else "" for row in rows)
        values = np.array([_STATES.get(cell, nan) for cell in cells])
        # A note that says "open" now and then is no state.
        if np.isfinite(values).sum() > 0.75 * np.count_nonzero(kinds[:, place] > MISSING) > 1:
            found[place] = values
    return found
