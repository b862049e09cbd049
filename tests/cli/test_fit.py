import csv
import io
import json
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy import signal
from scipy.io import wavfile

import jaxprony as jp
from jaxprony._jobs.filters.command import solving


def summary():
    with open("out/summary.csv", newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.newest
def test_a_file_becomes_filters_that_reproduce_it(fit, responses):
    h = responses(12).reshape(6, 2, 80)
    np.savez("h.npz", h=h, fs=8000)
    outcome = fit("h.npz")
    assert (outcome.code, outcome.err) == (0, "")
    assert "6 x 2 impulse responses" in outcome.out and "fits per second" in outcome.out
    loaded = jp.load_results("out")
    assert loaded.ok.shape == loaded.names.shape == (6, 2) and loaded.ok.all()
    assert loaded.names[4, 1] == "h.npz:h[4,1]" and loaded.model.fs == 8000
    np.testing.assert_array_equal(loaded.model.delay.ravel(), np.maximum(np.arange(12) % 5 - 2, 0))
    np.testing.assert_allclose(loaded.model.impulse_response(80), h, atol=1e-8)
    assert [float(row["error_db"]) for row in summary()] == loaded.error_db.ravel().tolist()


def test_numpy_alone_reads_the_results_and_the_error_is_true(fit, responses):
    h = responses(12, noise=0.01)
    np.save("h.npy", h)
    assert fit("h.npy --quiet") == (0, "", "")
    manifest = json.loads(Path("out/run.json").read_text())
    assert manifest["format_version"] == 1 and manifest["versions"]["jaxprony"] == jp.__version__
    pieces = [dict(np.load(path, allow_pickle=False)) for path in sorted(Path().glob("out/p*/*"))]
    columns = (np.concatenate([p[key] for p in pieces]) for key in ("sos", "delay", "error_db"))
    for row, sos, delay, error_db in zip(h, *columns, strict=True):
        wanted = row[int(delay) :][:64]
        residual = signal.sosfilt(sos, signal.unit_impulse(64)) - wanted
        assert 10 * np.log10(np.sum(residual**2) / np.sum(wanted**2)) == pytest.approx(error_db)


@pytest.mark.newest
def test_a_bad_member_spoils_no_other(fit, responses):
    h = responses(4)
    h[2, 9] = np.nan
    np.save("h.npy", h)
    assert "nonfinite_input 1" in fit("h.npy").out
    assert [row["ok"] for row in summary()] == ["1", "1", "0", "1"]
    np.save("none.npy", h * np.nan)
    assert fit("none.npy --overwrite").refused("no fit is usable")


def test_a_folder_of_mixed_lengths_and_rates_is_one_batch(fit, responses, monkeypatch):
    Path("in/deep").mkdir(parents=True)
    h = responses(4).astype(np.float32)
    wavfile.write("in/a.WAV", 8000, h[:2].T)
    wavfile.write("in/deep/b.wav", 48000, h[2, :40])
    wavfile.write("in/deep/c.wav", 44100, h[3, :50])
    Path("in/broken.wav").write_bytes(b"RIFF")
    Path("in/notes.md").write_text("not data")
    lengths, call = set(), solving._call
    monkeypatch.setattr(solving, "_call", lambda t, *a: lengths.add(t.h.shape[-1]) or call(t, *a))
    assert fit("in").refused("broken.wav")
    loaded = jp.load_results("out")
    assert lengths == {64}
    assert [row["file"] for row in summary()] == ["a.WAV", "a.WAV", "deep/b.wav", "deep/c.wav"]
    assert loaded.model.fs.tolist() == [8000, 8000, 48000, 44100]
    np.testing.assert_allclose(loaded.model.impulse_response(80), h, atol=1e-5)


def test_sofa_delays_add_to_the_onsets(fit, responses):
    with h5py.File("h.sofa", "w") as file:
        file.attrs.update(Conventions="SOFA", DataType="FIR")
        file["Data.IR"], file["Data.SamplingRate"] = responses(6).reshape(3, 2, 80), [48000.0]
        file["Data.Delay"] = [[10, 20.5]]
    assert fit("h.sofa").code == 0
    assert jp.load_results("out").model.delay.tolist() == [[10, 20.5], [10, 21.5], [12, 20.5]]


def test_weights_leave_samples_out(fit, responses):
    h = responses(2)
    np.save("h.npy", h + (np.arange(80) == 30))
    np.save("w.npy", np.arange(64) != 30)
    assert fit("h.npy --weights w.npy --delay 0").code == 0
    np.testing.assert_allclose(jp.load_results("out").model.impulse_response(80), h, atol=1e-8)
    np.save("w.npy", np.ones(64))
    assert fit("h.npy --weights w.npy --delay 0").refused("--weights file has changed")


def test_options_reach_the_library(fit, responses, monkeypatch):
    np.save("h.npy", responses(6).reshape(3, 2, 80))
    calls = []

    def record(target, *degrees, **options):
        calls.append((target.h.shape, target.h.dtype, degrees, options))
        raise ValueError("seen")

    monkeypatch.setattr(jp, "fit", record)
    line = "--zeros 3 --norm inf --max-radius none --starts 2 --steps 9 --tolerance 1e-3"
    assert fit(f"h.npy {line} --shared-poles --precision single --optimizer adam").refused("seen")
    shape, dtype, degrees, options = calls[0]
    assert (shape, dtype, degrees) == ((3, 2, 64), np.float32, (3, 4))
    assert hasattr(options.pop("optimizer"), "update")
    expected = {"norm": np.inf, "max_radius": None, "starts": 2, "steps": 9, "tolerance": 1e-3}
    assert options == expected | {"loss": None, "shared_poles": True, "guard": True}


def test_report_and_figure_show_the_fits(cli, responses):
    pytest.importorskip("matplotlib")
    np.save("h.npy", responses(5, noise=0.01))
    assert cli("fit h.npy --order 4 --length 64 --out out --export c json").code == 0
    assert Path("out/fits.png").read_bytes().startswith(b"\x89PNG")
    assert Path("out/report.html").read_text().count("data:image/png") == 2
    assert cli("export out --format mat").code == 0
    assert {path.suffix for path in Path("out").glob("sections.*")} == {".h", ".json", ".mat"}


def test_without_matplotlib_only_the_figures_are_missing(cli, responses, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    np.save("h.npy", responses(2))
    outcome = cli("fit h.npy --order 4 --length 64 --out out")
    assert outcome.code == 0 and "figures were skipped" in outcome.out
    assert Path("out/report.html").exists() and not Path("out/fits.png").exists()
    with pytest.raises(ImportError, match="extra"):
        jp.plot.errors(jp.load_results("out"))


def test_the_plots_are_one_call_away(fit, responses):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    h = responses(6, noise=0.01).reshape(3, 2, 80)
    np.save("h.npy", h)
    fit("h.npy")
    loaded = jp.load_results("out")
    assert len(jp.plot.fits(loaded, h).axes) == 12
    data, fitted = jp.plot.fits(loaded, h, [(2, 0)]).axes[0].lines
    np.testing.assert_array_equal(data.get_ydata(), h[2, 0])
    np.testing.assert_allclose(fitted.get_ydata(), h[2, 0], atol=0.05)
    assert jp.plot.errors(loaded).axes[0].patches[0].get_data().values.sum() == 6
    with pytest.raises(ValueError, match="batch shape"):
        jp.plot.fits(loaded, h[:2])
    pyplot.close("all")


@pytest.mark.parametrize(("flag", "shown"), [("", True), ("--quiet", False)])
def test_progress_shows_on_a_terminal(fit, responses, monkeypatch, flag, shown):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    np.save("h.npy", responses(2))
    monkeypatch.setattr(sys, "stderr", Terminal())
    fit(f"h.npy {flag}")
    assert ("/2 [" in sys.stderr.getvalue()) == shown


def test_the_example_gives_what_its_sofa_file_gives(fit, data):
    Path("kemar.sofa").symlink_to(data / "hrtf/MIT_KEMAR_normal_pinna.sofa")
    assert fit("example:kemar").code == fit("kemar.sofa --out sofa").code == 0
    example, sofa = jp.load_results("out"), jp.load_results("sofa")
    assert example.ok.shape == (710, 2) and example.ok.all()
    np.testing.assert_array_equal(example.error_db, sofa.error_db)
