"""Bars show on a terminal, leave nothing on it, and show nowhere else."""

import io
import json
import shutil
import sys
import threading
from pathlib import Path

import pytest

from jaxprony import _console
from jaxprony._cli.main import main
from jaxprony._jax import programs

FROZEN = Path(__file__).parents[1] / "release_0_2"
RELAXATION = "--relaxation --order 2 --offset --no-figures"
# Each command, and what its bars say.
COMMANDS = {
    "run job.toml --out out": ["0/4 [", " fits/s", "summary:", "json:", "report:", "4/5 ["],
    "export filters --format csv apo csv minidsp": ["checking:", "csv:", "minidsp:", "3/4 ["],
    "export network --format spice": ["spice:", "1/2 ["],
    f"modes inputs/modulus.csv {RELAXATION} --out out": ["0/1 [", " fits/s", "report:"],
    f"modes inputs/modulus.csv job.toml {RELAXATION}": ["0/1 [", " fits/s"],
}


class Terminal(io.StringIO):
    def isatty(self):
        return True

    def screen(self):
        """The lines that are left to see, once carriage returns have had their effect."""
        lines = []
        for line in self.getvalue().split("\n"):
            seen = ""
            for part in line.split("\r"):
                seen = part + seen[len(part) :]
            lines.append(seen.rstrip())
        return lines


@pytest.fixture
def written(monkeypatch):
    """Runs a command in a fresh copy of some results, with these two streams."""

    def run(line, out, err):
        for folder in "out", "filters":
            shutil.rmtree(folder, ignore_errors=True)
        shutil.copytree(FROZEN, ".", dirs_exist_ok=True)
        with monkeypatch.context() as patch:
            patch.setattr(sys, "stdout", out)
            patch.setattr(sys, "stderr", err)
            main(line.split())
        return err

    return run


def untimed(lines):
    return [line for line in lines if "per second" not in line]


@pytest.mark.parametrize("line", COMMANDS)
def test_a_terminal_shows_bars_and_ends_with_what_a_file_gets(written, line):
    terminal, file = (written(line, both, both) for both in (Terminal(), io.StringIO()))
    assert [words for words in COMMANDS[line] if words not in terminal.getvalue()] == []
    assert "\r" not in file.getvalue()
    assert untimed(terminal.screen()) == untimed(file.getvalue().split("\n"))


@pytest.mark.parametrize("line", COMMANDS)
def test_quiet_shows_no_bar(written, line):
    assert "\r" not in written(f"{line} --quiet", Terminal(), Terminal()).getvalue()


def test_a_bar_says_when_programs_are_compiled(written, monkeypatch):
    line = f"modes inputs/modulus.csv {RELAXATION}"
    monkeypatch.setenv("JAXPRONY_CACHE_MB", "0")
    programs._held.cache_clear()
    first, second = (written(line, io.StringIO(), Terminal()) for _ in range(2))
    assert "compiling" in first.getvalue() and first.screen() == [""]
    assert "compiling" not in second.getvalue()


def test_json_stays_clean_beside_a_bar(written):
    out = Terminal()
    err = written(f"modes inputs/modulus.csv {RELAXATION} --json --out out", out, Terminal())
    assert " fits" in err.getvalue() and err.screen() == [""]
    assert out.getvalue() == Path("out/modes.json").read_text() + "\n"
    assert len(json.loads(out.getvalue())["channels"]) == 1


def test_an_error_under_a_bar_is_all_that_is_left(written):
    err = written("export network --format c", Terminal(), Terminal())
    (message, rest) = err.screen()
    assert "checking" in err.getvalue()
    assert message.startswith("jaxprony: error: a C header") and rest == ""


def test_a_waiting_bar_is_erased_once_a_message_has_drawn_it(monkeypatch):
    monkeypatch.setattr(sys, "stderr", Terminal())
    monkeypatch.setattr(_console, "_TICK_SECONDS", 3600)
    with _console.Console(False).progress(3, " files", waits=True):
        assert sys.stderr.getvalue() == ""
        _console.complain("no", "warning")
        assert "0/3 [" in sys.stderr.screen()[-1]
    assert sys.stderr.screen() == ["jaxprony: warning: no", ""]


def test_a_bar_is_drawn_while_one_step_lasts(monkeypatch):
    is_drawn = threading.Event()

    class Watched(Terminal):
        def write(self, text):
            if "0/3 [" in text:
                is_drawn.set()
            return super().write(text)

    monkeypatch.setattr(sys, "stderr", Watched())
    monkeypatch.setattr(_console, "_TICK_SECONDS", 0.01)
    with _console.Console(False).progress(3, " files", waits=True):
        assert is_drawn.wait(60)
    assert sys.stderr.screen() == [""]
