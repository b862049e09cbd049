import csv

import numpy as np
import pytest
from scipy import linalg, signal

from experiments import _harness, paper_lowpass

CONFIG = (_harness.CONFIGS / "paper_lowpass.toml").read_text()


def run_lowpass(*arguments):
    return _harness.main("paper_lowpass", paper_lowpass.run, paper_lowpass.draw, arguments)


def test_the_papers_lowpass_is_stable_and_selective_at_the_best_delay(tmp_path, capsys):
    table = run_lowpass("--quick", "--out", str(tmp_path))
    (best,) = (row for row in table if row["best"])
    assert best["pole_radius"] < 1 and best["stopband_db"] < -20
    assert best["rms_error"] < 0.12 and table[0]["pole_radius"] > 1

    f = np.fft.fftfreq(41)
    h = np.fft.ifft((abs(f) < 0.2) * np.exp(-2j * np.pi * f * best["delay"])).real
    H0 = linalg.circulant(h)[:, :7]
    a = np.r_[1, linalg.lstsq(H0[7:, 1:], -H0[7:, 0])[0]]
    stopband = abs(signal.freqz(H0[:7] @ a, a, np.linspace(0.225, 0.5, 2000), fs=1)[1])
    assert best["stopband_db"] == pytest.approx(20 * np.log10(stopband.max()), abs=0.2)

    with open(tmp_path / "paper_lowpass.csv") as file:
        assert [float(row["delay"]) for row in csv.DictReader(file)] == [r["delay"] for r in table]
    assert (tmp_path / "paper_lowpass.png").read_bytes().startswith(b"\x89PNG")
    assert "rms_error" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CONFIG.replace("format_version = 1", "format_version = 2"), "format_version = 1"),
        (CONFIG.replace("seed", "# seed"), "lacks seed"),
        (CONFIG + "ordre = 3", "unknown settings: ordre"),
        ("order = ", "not valid TOML"),
    ],
)
def test_a_bad_config_is_refused_with_its_cause(text, message, tmp_path, capsys):
    (tmp_path / "config.toml").write_text(text)
    with pytest.raises(SystemExit):
        run_lowpass(str(tmp_path / "config.toml"), "--out", str(tmp_path))
    assert message in capsys.readouterr().err
