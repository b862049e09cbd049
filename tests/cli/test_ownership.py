"""No command replaces or deletes a file that the run's record does not show to be its own."""

import os
from pathlib import Path

import numpy as np
import pytest

from jaxprony._cli import finishing, running
from jaxprony._jobs.filters.outputs.exports import EXPORTS
from jaxprony._jobs.filters.outputs.stored import PRESET_SUFFIXES

OUT = Path("out")
FIT = "fit --order 4 --length 64 --no-figures --out out"
ONE_PORT = "# Hz S RI R 50\n" + "".join(f"{k + 1} 0.5 0\n" for k in range(40))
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


@pytest.fixture
def refuses_at_once(cli, contents, monkeypatch):
    """Whether a command is refused with those words, before any fit and any change."""

    def check(line, *words):
        before = contents(OUT)
        with monkeypatch.context() as patch:
            patch.setattr(running, "_fit_pieces", lambda *_: pytest.fail("it began to fit"))
            return cli(line).refused(*words) and contents(OUT) == before

    return check


@pytest.mark.parametrize("form", PRESET_SUFFIXES)
def test_an_edited_preset_is_refused_before_any_change(fit, refuses_at_once, responses, form):
    np.save("one.npy", responses(1)[0])
    assert fit(f"h.npy one.npy --export {form}").code == 0
    presets = sorted((OUT / form).iterdir())
    assert len(presets) == 3
    for path in presets:
        kept = path.read_bytes()
        path.write_bytes(kept + b"# mine\n")
        for flags in ("", "--overwrite", "--overwrite --fs 2"):
            assert refuses_at_once(f"{FIT} h.npy one.npy --export json {form} {flags}", str(path))
        assert refuses_at_once(f"export out --format json {form}", str(path))
        path.write_bytes(kept)


def test_other_files_among_the_presets_hinder_nothing(fit, cli):
    assert fit("h.npy --export apo").code == 0
    preset = min((OUT / "apo").iterdir())
    mine = preset.rename(preset.with_stem(f"{preset.stem}_mine"))
    mine.write_text("mine")
    assert fit("h.npy --export apo --overwrite").code == cli("export out --format apo").code == 0
    assert preset.exists() and mine.read_text() == "mine"


@pytest.mark.parametrize(
    "source, form, name",
    [
        ("h.npy --shared-poles", "bank", "sections_bank.h"),
        ("h.npy", "apo", "apo"),
        ("h.npy", "q31", "sections_q31.h"),
        ("example:kemar", "sofa", "example_kemar.sos.sofa"),
        ("a.s1p", "spice", "spice/a.sp"),
        ("a.s1p", "touchstone", "touchstone/a.s1p"),
    ],
)
@pytest.mark.parametrize("has_run", [False, True])
def test_every_export_finds_its_place_taken_at_once(
    fit, refuses_at_once, source, form, name, has_run
):
    Path("a.s1p").write_text(ONE_PORT)
    assert not has_run or fit("h.npy").code == 0
    (OUT / name).parent.mkdir(parents=True, exist_ok=True)
    (OUT / name).write_text("mine")
    assert refuses_at_once(
        f"fit {source} --order 4 --out out --overwrite --export {form}", f"out/{name}"
    )


@pytest.mark.parametrize("flags", ["--zeros 6", "--delay=-1e-3"])
def test_a_model_that_no_netlist_can_hold_is_refused_at_once(finished, refuses_at_once, flags):
    Path("a.s1p").write_text(ONE_PORT)
    line = f"fit a.s1p --order 4 {flags} --out out --overwrite --export spice"
    assert refuses_at_once(line, "--export spice needs")


def test_a_folder_in_the_place_of_a_piece_is_refused_at_once(finished, refuses_at_once):
    (OUT / "pieces/000000.npz").unlink()
    (OUT / "pieces/000000.npz").mkdir()
    assert refuses_at_once(f"{FIT} h.npy --overwrite", "out/pieces/000000.npz")


@pytest.mark.parametrize("name", ["apo", "pieces"])
def test_a_folder_that_cannot_be_written_is_refused_at_once(
    fit, refuses_at_once, monkeypatch, name
):
    assert fit("h.npy --export apo").code == 0
    # Permissions would not stop the root user, who runs the tests in a container.
    monkeypatch.setattr(os, "access", lambda path, mode: path != OUT / name)
    assert refuses_at_once(f"{FIT} h.npy --overwrite", f"out/{name} cannot be written")


def test_overwrite_deletes_no_file_that_the_new_run_reads(fit, refuses_at_once):
    assert fit("h.npy --export apo").code == 0
    preset = min((OUT / "apo").iterdir())
    assert refuses_at_once(f"{FIT} {preset} --overwrite", "would replace the input")
    line = f"{FIT} h.npy --weights out/summary.csv --overwrite"
    assert refuses_at_once(line, "would replace the input")


def test_the_preset_of_a_pair_is_among_the_names_to_be_kept_free():
    manifest, members = {"settings": {"together": True}}, [("l.csv", ""), ("r.csv", "")]
    assert "apo/l_r.txt" in EXPORTS["apo"].files(manifest, lambda: members)
