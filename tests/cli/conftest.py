"""Nearly all tests fit order 4 to 64 samples, so that they share their compiled programs."""

import hashlib
import os
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
from scipy import signal

from jaxprony._cli.main import main

ROOT = Path(__file__).parents[2]


class Outcome(NamedTuple):
    code: int
    out: str
    err: str

    def refused(self, *words):
        """Whether it failed with one line that holds all the words."""
        assert self.code != 0 and len(self.err.splitlines()) == 1, self
        return all(word in self.err for word in words)


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("SLURM_PROCID", raising=False)


@pytest.fixture
def cli(capsys, used_programs):
    """Runs a command in this process. The real one must be able to keep each of its programs."""

    def run(line):
        before = used_programs.copy()
        outcome = Outcome(main(line.split()), *capsys.readouterr())
        assert all(program.key for program in used_programs - before)
        return outcome

    return run


@pytest.fixture
def fit(cli):
    return lambda line: cli(f"fit --order 4 --length 64 --no-figures --out out {line}")


@pytest.fixture
def responses():
    """Makes impulse responses of order 4, of which member i starts i % 5 samples late."""

    def make(count, length=80, noise=0.0, seed=0):
        rng, h = np.random.default_rng(seed), np.zeros((count, length))
        for i, row in enumerate(h):
            poles = rng.uniform(0.7, 0.9, 2) * np.exp(1j * rng.uniform([0.5, 1.8], [1.2, 2.6]))
            a = np.poly([*poles, *poles.conj()]).real
            row[:] = signal.lfilter([1, 0.5, 0.2], a, signal.unit_impulse(length, i % 5))
        return h + noise * rng.normal(size=h.shape)

    return make


@pytest.fixture(scope="module")
def cache_home(tmp_path_factory):
    return tmp_path_factory.mktemp("cache")


@pytest.fixture
def spawn(cache_home):
    """Starts the real command as a process. Those of one file share a compilation cache."""
    started = []

    def start(line, before="", **variables):
        inherited = {k: v for k, v in os.environ.items() if not k.startswith("JAX")}
        inherited["PYTHONPATH"] = str(ROOT)
        script = f"{before}\nimport runpy\nrunpy.run_module('jaxprony', run_name='__main__')"
        process = subprocess.Popen(
            [sys.executable, "-c", script, *line.split()],
            env=inherited | {"XDG_CACHE_HOME": str(cache_home), "JAX_PLATFORMS": "cpu"} | variables,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )

        def outcome():
            texts = process.communicate(timeout=300)
            return Outcome(process.returncode, *texts)

        outcome.process = process
        started.append(process)
        return outcome

    yield start
    for process in started:
        if process.poll() is None:
            process.kill()
            process.communicate()


@pytest.fixture
def contents():
    """Reads all that a run wrote, to compare it with another's."""

    def brief(data):
        # pytest takes many minutes to explain a difference between long strings.
        return data if len(data) <= 32 else hashlib.sha256(data).digest()

    return lambda folder: {
        str(path.relative_to(folder)): brief(path.read_bytes())
        for path in folder.rglob("*")
        if path.is_file()
    }
