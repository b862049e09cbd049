import errno
import os
from pathlib import Path

import numpy as np
import pytest

from jaxprony._jobs.filters.command import solving

OUT = Path("out")


@pytest.fixture
def whole(fit, responses, contents):
    """What an undisturbed run of h.npy writes."""
    np.save("h.npy", responses(200, noise=0.01))
    assert fit("h.npy --out whole").code == 0
    return contents(Path("whole"))


@pytest.mark.parametrize("writes", [0, 2, 5, 6, 7, 10])
def test_a_full_disk_loses_nothing(fit, whole, contents, monkeypatch, writes):
    room = iter(range(writes))

    def sync(_):
        if next(room, None) is None:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", sync)
        assert fit("h.npy").refused("No space left", "resume")
    kept = contents(OUT)
    assert len(kept) >= min(writes, 5)
    assert all(whole[name] == kept[name] for name in kept.keys() - {"run.json"})
    assert fit("h.npy").code == 0
    assert contents(OUT) == whole


def test_only_missing_and_damaged_pieces_are_fitted_again(fit, whole, contents, monkeypatch):
    Path("whole/pieces/000001.npz").unlink()
    Path("whole/pieces/000003.npz").write_bytes(whole["pieces/000003.npz"][:999])
    outcome = fit("h.npy --out whole")
    assert "72 in" in outcome.out and "000003.npz is damaged, and is fitted again" in outcome.err
    monkeypatch.setattr(solving, "fit_window", pytest.fail)
    assert "all 200 were already" in fit("h.npy --out whole").out
    assert contents(Path("whole")) == whole


def test_changed_input_or_settings_are_refused(fit, whole, contents):
    assert fit("h.npy --out whole --order 5").refused("--order was 4, is now 5", "--overwrite")
    assert fit("h.npy --out whole --fs 2").refused("--fs was unset")
    h, times = np.load("h.npy"), os.stat("h.npy")
    np.save("more.npy", h)
    assert fit("h.npy more.npy --out whole").refused("more.npy is new")
    h[-1, -1] += 1e-9
    np.save("h.npy", h)
    os.utime("h.npy", ns=(times.st_atime_ns, times.st_mtime_ns))
    assert fit("h.npy --out whole").refused("h.npy has changed")
    assert fit("absent.npy --out whole --overwrite").refused("absent.npy")
    assert contents(Path("whole")) == whole


def test_overwrite_resumes_its_own_run_but_repeats_a_finished_one(fit, whole):
    assert "already" not in fit("h.npy --out whole --overwrite").out
    Path("whole/report.html").unlink()
    Path("whole/pieces/000003.npz").unlink()
    assert "192 were already" in fit("h.npy --out whole --overwrite").out


def test_moved_input_still_resumes(fit, whole):
    Path("moved").mkdir()
    Path("h.npy").rename("moved/h.npy")
    assert "all 200 were already" in fit("moved --out whole").out


def test_overwrite_removes_the_old_run_and_nothing_else(fit, whole, responses, contents):
    np.save("two.npy", responses(2))
    Path("whole/notes.txt").write_text("mine")
    assert fit("two.npy --out whole --overwrite --export none").code == 0
    expected = {"notes.txt", "run.json", "pieces/000000.npz", "summary.csv", "report.html"}
    assert set(contents(Path("whole"))) == expected


@pytest.mark.parametrize("out", [".", "results"])
def test_results_among_the_inputs_are_not_read_as_input(fit, responses, out):
    np.save("h.npy", responses(2))
    assert fit(f". --out {out}").code == 0
    assert "all 2 were already" in fit(f". --out {out}").out
