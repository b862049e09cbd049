"""The size of the compilation cache. tests/programs has its use, and its faults."""

import os
from pathlib import Path

import numpy as np
import pytest

from jaxprony._jax.cache import Cache


def filled(folder):
    """Entries of 1,000 bytes, oldest first, and then some older files of the user's."""
    key = "0" * 64
    entries = [f"jit_train-{key}-cache", f"jaxprony-programs/{key}.program.1a.partial"]
    entries += [f"jit_jaxprony_1-{key}-cache", f"jaxprony-programs/{key}.program"]
    entries += [f"jit_jaxprony_2-{key}-cache"]
    foreign = ["notes.txt", "my-cache", "jaxprony-programs/my.program"]
    (folder / "jaxprony-programs").mkdir(parents=True)
    for age, name in enumerate(foreign + entries):
        (folder / name).write_bytes(bytes(1000))
        os.utime(folder / name, (age, age))
    return entries, set(foreign)


@pytest.mark.parametrize("name", ["jaxprony", "shared"])
def test_the_entries_used_longest_ago_go_and_foreign_files_stay(
    tmp_path, monkeypatch, contents, name
):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    entries, foreign = filled(folder := tmp_path / name)
    os.utime(folder / entries[2], (99, 0))
    Cache(folder, 2500).prune()
    another_programs = {entries[0]} if name == "shared" else set()
    assert set(contents(folder)) == {entries[2], entries[4]} | foreign | another_programs


def test_a_command_leaves_the_cache_within_its_size(spawn, tmp_path, contents):
    entries, foreign = filled(tmp_path / "jaxprony")
    np.save("h.npy", np.ones(2))
    line, home = "fit h.npy --order 4 --no-figures --out out", {"XDG_CACHE_HOME": str(tmp_path)}
    assert spawn(line, JAXPRONY_CACHE_MB="0.0015", **home)().refused("too few")
    assert set(contents(tmp_path / "jaxprony")) == {entries[-1]} | foreign
    assert not Path("out").exists()


def test_a_size_that_is_no_number_is_refused(monkeypatch):
    monkeypatch.setenv("JAXPRONY_CACHE_MB", "1G")
    with pytest.raises(ValueError, match=r"JAXPRONY_CACHE_MB .* '1G'"):
        Cache.find()
