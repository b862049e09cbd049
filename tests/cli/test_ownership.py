"""No command replaces or deletes a file that the run's record does not show to be its own."""

import os
from pathlib import Path

import numpy as np
import pytest

from jaxprony._cli import finishing

OUT = Path("out")
NAMES = ["summary.csv", "report.html", "fits.png", "sections.h", "run.json", "pieces/000000.npz"]


@pytest.fixture(autouse=True)
def given(in_empty_folder, responses):
    np.save("h.npy", responses(2))


@pytest.fixture
def finished(fit):
    assert fit("h.npy").code == 0


@pytest.mark.parametrize("name", [*NAMES, "pieces"])
def test_files_in_a_folder_without_a_run_are_named_and_kept(fit, contents, name):
    (OUT / name).parent.mkdir(parents=True)
    (OUT / name).write_text("mine")
    for flag in ("", "--overwrite"):
        assert fit(f"h.npy {flag}").refused(f"out/{name}", "choose another --out")
    assert fit(f"out/{name} --overwrite").refused("would replace the input")
    assert contents(OUT) == {name: b"mine"}


def test_a_header_put_into_a_run_outlasts_every_writer(finished, fit, cli, contents):
    (OUT / "sections.h").write_text("mine")
    before = contents(OUT)
    assert cli("export out --format json c").refused("out/sections.h", "not replaced")
    assert fit("h.npy --export c").refused("out/sections.h")
    assert fit("h.npy --export c --overwrite --fs 2").refused("out/sections.h")
    assert contents(OUT) == before
    outcome = fit("h.npy --overwrite --fs 2")
    assert outcome.code == 0 and "out/sections.h" in outcome.err
    assert cli("export out --format c").refused("out/sections.h")
    assert (OUT / "sections.h").read_text() == "mine"


@pytest.mark.parametrize("flag", ["", "--overwrite"])
def test_a_result_that_the_user_has_edited_is_theirs(finished, fit, contents, flag):
    with open(OUT / "summary.csv", "a") as file:
        file.write("my notes\n")
    before = contents(OUT)
    assert fit(f"h.npy {flag}").refused("out/summary.csv", "changed")
    assert contents(OUT) == before


def test_links_and_surplus_pieces_are_not_the_runs(finished, fit, cli):
    (OUT / "sections.json").symlink_to("nowhere")
    assert cli("export out --format json").refused("out/sections.json")
    (OUT / "pieces/000007.npz").write_text("mine")
    assert fit("h.npy --overwrite").refused("out/pieces/000007.npz")
    assert (OUT / "sections.json").is_symlink() and (OUT / "pieces/000000.npz").exists()


def test_a_file_that_appears_during_the_run_is_kept(fit, monkeypatch):
    def intrude(*arguments, finish=finishing.finish):
        (OUT / "report.html").write_text("mine")
        return finish(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(finishing, "finish", intrude)
        assert fit("h.npy").refused("out/report.html")
    assert (OUT / "report.html").rename("mine.html").read_text() == "mine"
    assert "all 2 were already" in fit("h.npy").out


def test_later_exports_are_the_runs_own(finished, fit, cli, contents):
    assert fit("h.npy --export json").code == 0
    assert cli("export out --format c mat").code == cli("export out --format mat csv").code == 0
    assert fit("h.npy --overwrite --export none")[::2] == (0, "")
    assert set(contents(OUT)) == {"run.json", "pieces/000000.npz", "summary.csv", "report.html"}


@pytest.mark.parametrize("renamings", [0, 1, 2])
def test_a_kill_while_a_file_is_swapped_leaves_it_ours(finished, spawn, cli, renamings):
    """The swap is three renamings: the record of both contents, the file, the record of one."""
    assert cli("export out --format mat").code == 0
    kill = f"""
import os, time
time.asctime, rename, left = lambda *_: "another time", os.replace, iter(range({renamings}))
os.replace = lambda *names: os.kill(os.getpid(), 9) if next(left, -1) < 0 else rename(*names)
"""
    assert spawn("export out --format mat", kill)().code == -9
    assert (b"another time" in (OUT / "sections.mat").read_bytes()) == (renamings == 2)
    assert cli("export out --format mat").code == 0
    assert not [name for name in os.listdir(OUT) if name.startswith(".")]
