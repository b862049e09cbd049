"""Programs in memory and on disk. A tiny function stands in for the stages of a fit."""

import gc
import os
import subprocess
import sys
from pathlib import Path

import jax
import jax.extend
import numpy as np
import pytest

from jaxprony._jax import keys, programs
from jaxprony._jax.cache import Cache
from jaxprony._kernels.products import squared_modulus

pytestmark = pytest.mark.newest
X = np.arange(3, dtype=np.float32)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXPRONY_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.delenv("JAXPRONY_CACHE_MB", raising=False)
    yield tmp_path / "cache"
    programs._held.cache_clear()


def compiles(function=squared_modulus, x=X, options=None):
    """Whether a new process would compile it. Its result is checked either way."""
    programs._held.cache_clear()
    events = []
    with programs.watched_by(lambda: events.append(1) or jax.named_scope("watched")):
        np.testing.assert_array_equal(programs.find(function, (), (x,), options or {})(x), x * x)
    return bool(events)


def entries(folder):
    return sorted(folder.glob("*/*.program*"))


def python(script, **variables):
    inherited = {k: v for k, v in os.environ.items() if not k.startswith("JAX")}
    environment = inherited | {"PYTHONPATH": str(Path(__file__).parents[2])} | variables
    command = [sys.executable, "-c", script]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=200)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_a_program_is_compiled_once_and_no_setting_changes(folder):
    settings, environment = dict(jax.config.values), dict(os.environ)
    assert [compiles(), compiles(), compiles(x=X[:2])] == [True, False, True]
    assert len(entries(folder)) == 2
    assert jax.config.values == settings and os.environ == environment


def test_a_users_function_is_not_kept(folder):
    assert compiles(lambda x: x * x) and not folder.exists()


def test_a_users_function_within_the_arrays_structure_has_no_key():
    def key(function):
        return keys.key_of(jax.tree.structure(jax.tree_util.Partial(function)), jax.devices()[0])

    assert key(lambda x: x) is None and key(squared_modulus)


@pytest.mark.parametrize("damage", [lambda x: b"", lambda x: x[:-9], lambda x: x[:-1] + b"\xff"])
def test_a_damaged_entry_is_compiled_again_and_replaced(folder, damage):
    compiles()
    (entry,) = entries(folder)
    entry.write_bytes(damage(entry.read_bytes()))
    assert [compiles(), compiles()] == [True, False]


@pytest.mark.parametrize("mode", [0o777, 0o770])
@pytest.mark.parametrize("level", [0, 1, 2], ids=["entry", "its folder", "the cache"])
def test_what_others_can_write_is_not_run(folder, level, mode, caplog):
    compiles()
    (entry,) = entries(folder)
    [entry, *entry.parents][level].chmod(mode)
    assert compiles()
    if level:
        assert compiles(x=X[:2]) and entries(folder) == [entry]
        assert caplog.text.count("other users can write") == 1


def test_what_another_user_owns_is_not_run(folder, monkeypatch):
    compiles()
    if os.geteuid() == 0:
        os.chown(entries(folder)[0], 4321, -1)
    else:
        monkeypatch.setattr(os, "geteuid", lambda: 4321)
    assert compiles()


def test_what_is_written_is_private_under_any_umask(folder):
    before = os.umask(0)
    try:
        assert [compiles(), compiles()] == [True, False]
    finally:
        os.umask(before)


@pytest.mark.parametrize("number", [28, 30], ids=["full", "read-only"])
def test_a_disk_that_takes_nothing_costs_only_time(folder, monkeypatch, number):
    def refuse(*_):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr(Path, "replace", refuse)
    assert compiles() and compiles() and not entries(folder)


def test_a_file_in_place_of_the_folder_costs_only_time(folder):
    folder.write_text("mine")
    assert compiles() and folder.read_text() == "mine"


def test_the_library_keeps_to_the_size_and_a_size_of_0_turns_it_off(folder, monkeypatch):
    compiles()
    (first,) = entries(folder)
    os.utime(first, (1, 1))
    monkeypatch.setenv("JAXPRONY_CACHE_MB", str(1.5 * first.stat().st_size / 1e6))
    compiles(x=X[:2])
    assert len(entries(folder)) == 1 and not first.exists()
    monkeypatch.setenv("JAXPRONY_CACHE_MB", "0")
    assert compiles(x=X[:2]) and len(entries(folder)) == 1


def test_where_the_cache_lies(tmp_path, monkeypatch):
    def place(of_jax, is_enabled=True, **variables):
        settings = {"jax_compilation_cache_dir": of_jax, "jax_enable_compilation_cache": is_enabled}
        monkeypatch.setattr(type(jax.config), "values", settings)
        monkeypatch.setattr(os, "environ", {"HOME": "/home/me"} | variables)
        found = Cache.find()
        return found and str(found.folder)

    assert place(None) == place("gs://bucket", XDG_CACHE_HOME="") == "/home/me/.cache/jaxprony"
    assert place(None, XDG_CACHE_HOME="/caches") == "/caches/jaxprony"
    assert place("/of-jax", XDG_CACHE_HOME="/caches") == "/of-jax"
    assert place("/of-jax", JAXPRONY_CACHE_DIR="~/mine") == "/home/me/mine"
    assert place("/of-jax", is_enabled=False) is None


def test_an_option_that_xla_refuses_is_dropped(folder):
    assert compiles(options={"xla_no_such_option": True, "xla_cpu_multi_thread_eigen": False})


def test_a_process_holds_a_bounded_number_of_programs(folder):
    def live():
        gc.collect()
        return len(jax.extend.backend.get_backend().live_executables())

    programs._held.cache_clear()
    before = live()
    for length in range(1, programs.MOST_HELD + 20):
        x = np.ones(length, np.float32)
        programs.find(squared_modulus, (), (x,), {})(x)
    assert live() - before <= programs.MOST_HELD


def test_jaxs_own_cache_serves_the_users_code_and_a_second_process_compiles_nothing(tmp_path):
    script = """
import jax, numpy as np, jaxprony as jp
from jaxprony._jax import programs
with programs.watched_by(lambda: print("compiling") or jax.named_scope("watched")):
    print(jp.prony(0.5 ** np.arange(20), 0, 1).a.round(9))
jax.jit(jax.numpy.sinc)(np.ones(2))
"""
    named = {"JAX_COMPILATION_CACHE_DIR": str(tmp_path)}
    named["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"
    assert "compiling" in python(script, **named)
    assert python(script, **named) == "[ 1.  -0.5]\n"
    assert [path.name.split("-")[0] for path in tmp_path.glob("*-cache")] == ["jit_sinc"]


def test_a_child_that_is_forked_after_a_call_is_told_to_spawn(tmp_path):
    script = """
import multiprocessing, numpy as np, jaxprony as jp
def solve(h):
    return jp.prony(h, 0, 1).a[1].round(9)
for _ in range(2):
    with multiprocessing.get_context("fork").Pool(1) as pool:
        try:
            print(pool.apply_async(solve, [0.5 ** np.arange(20)]).get(100))
        except RuntimeError as error:
            print(error)
    solve(np.ones(20))
"""
    before, after = python(script, JAXPRONY_CACHE_DIR=str(tmp_path)).splitlines()
    assert before == "-0.5" and 'get_context("spawn")' in after
