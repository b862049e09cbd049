"""What the survey has read whole is not read again, unless that could give something else."""

import contextlib
from pathlib import Path

import numpy as np
import pytest

from jaxprony._jobs import sources
from jaxprony._jobs.filters.command import fitter
from jaxprony._jobs.filters.options import FitOptions
from jaxprony._jobs.piece_plan import Span
from jaxprony._readers import ReadOptions


@pytest.fixture
def opened(monkeypatch):
    paths, real = [], fitter.open_source

    def noted(path, *options, **levels):
        paths.append(path)
        return real(path, *options, **levels)

    monkeypatch.setattr(fitter, "open_source", noted)
    return paths


@pytest.fixture
def names(responses):
    for number, h in enumerate(responses(5)):
        np.savetxt(f"{number}.csv", h, header="Value", comments="")
    return [f"{number}.csv" for number in range(5)]


@contextlib.contextmanager
def surveyed(names):
    """Gives a function that reads some members of one of the files."""
    with contextlib.closing(fitter.FilterFitter(FitOptions(order=4), ReadOptions())) as reader:
        inputs = {name: reader.survey(name, name, False) for name in names}
        yield lambda name, start, stop: reader.read(Span(inputs[name], start, stop))


def test_each_is_opened_once_and_gives_what_a_second_reading_does(
    fit, names, opened, contents, monkeypatch
):
    assert fit(" ".join(names)).code == 0
    assert opened == names
    monkeypatch.setattr(sources, "_MOST_KEPT_BYTES", 0)
    assert fit(f"{' '.join(names)} --out again").code == 0
    assert opened == 3 * names
    assert contents(Path("again")) == contents(Path("out"))


def test_no_more_is_kept_than_the_budget(names, opened, monkeypatch):
    monkeypatch.setattr(sources, "_MOST_KEPT_BYTES", 2 * sources._BYTES_AROUND_ARRAYS + 2 * 1500)
    with surveyed(names) as read:
        for name in names:
            next(read(name, 0, 1))
    assert opened == names + names[2:]


def test_a_file_that_changed_since_the_survey_is_read_again(names):
    with surveyed(names) as read:
        np.savetxt(names[0], 0.5 ** np.arange(80), fmt="%.17g")
        (block,) = read(names[0], 0, 1)
    assert block.window.values.tolist() == [(0.5 ** np.arange(80)).tolist()]


@pytest.mark.parametrize(
    ("count", "start", "stop"), [(3, 1, 3), (3, 0, 2), (70, 0, 64), (70, 0, 70)]
)
def test_any_part_of_a_file_has_its_own_members(names, count, start, stop):
    h = np.outer(np.arange(1, count + 1), 0.5 ** np.arange(80))
    np.save("h.npy", h)
    with surveyed(["h.npy", *names]) as read:
        (block,) = read("h.npy", start, stop)
    assert block.window.values.tolist() == h[start:stop].tolist()
