"""What the command says of filters that cannot be used as they are."""

import csv
import re
from pathlib import Path

import numpy as np
import pytest
from scipy import signal

import jaxprony as jp
from jaxprony._jobs.filters.command import solving
from jaxprony._model import model_methods

LINEAR = "--method prony --delay 0"


def ringing(radii):
    """Records of order 4 that end long before their resonance has, and each true peak."""
    filters = [([1, 0.5], np.convolve([1, -1.2 * r, r * r], [1, 0.5, 0.3])) for r in radii]
    h = np.array([signal.lfilter(*ba, signal.unit_impulse(64)) for ba in filters])
    w = np.r_[np.linspace(0, np.pi, 4000), np.arccos(0.6)]
    peaks = [abs(signal.freqz(*ba, w)[1]).max() for ba in filters]
    return h, 20 * np.log10(peaks / abs(np.fft.rfft(h, 8192)).max(axis=1))


def test_high_peaks_are_stored_listed_and_named_even_when_quiet(fit):
    h, peak_db = ringing([0.7, *(1 - np.geomspace(1e-3, 1e-5, 7)), 0.8])
    h[-1, 5] = np.nan
    np.save("<b>.npy", h)
    outcome = fit(f"<b>.npy {LINEAR} --quiet")
    assert (outcome.code, outcome.out, outcome.err.count("\n")) == (0, "", 1)
    assert "warning: 7 of 9 filters rise more than 6 dB" in outcome.err
    assert re.findall(r"<b>\.npy:\[(\d)\] \(\+", outcome.err) == list("76543")
    assert "and 2 more (see concerns in out/summary.csv)" in outcome.err
    loaded = jp.load_results("out")
    np.testing.assert_allclose(loaded.peak_db[:-1], peak_db[:-1], atol=0.2)
    with open("out/summary.csv", newline="") as file:
        column = [row[-2] for row in csv.reader(file)]
    assert column == ["peak_db", *map(repr, loaded.peak_db[:-1].tolist()), ""]
    page = Path("out/report.html").read_text()
    listed = page[page.index("Highest peaks") :].partition("</table>")[0]
    assert re.findall(r"&lt;b&gt;\.npy:\[(\d)\]", listed) == list("7654321")
    assert f"highest {loaded.peak_db[7]:+.1f}" in fit(f"<b>.npy {LINEAR}").out


def test_sections_that_miss_and_endless_peaks_get_a_line_each(fit, monkeypatch):
    np.save("h.npy", ringing([0.7, 0.8, 0.6])[0])
    compute = jp.Model._map

    def second_misses(model, method, *more, **static):
        found = compute(model, method, *more, **static)
        return (found[0], np.arange(3) == 1) if method is model_methods.sos and found else found

    monkeypatch.setattr(jp.Model, "_map", second_misses)
    monkeypatch.setattr(solving, "peak_db", lambda *_: np.array([0, 0, np.inf]))
    peaks, sections = fit(f"h.npy {LINEAR}").err.splitlines()
    assert "peak: h.npy:[2] (+inf dB). " in peaks and peaks.endswith("[PEAK]")
    assert "1 of 3 filters are not reproduced by their sections" in sections
    assert sections.endswith(": h.npy:[1]")
    assert "Sections that miss" in Path("out/report.html").read_text()


@pytest.mark.parametrize(
    ("call", "line", "wanted"),
    [
        ("fit", "", ("auto", True)),
        ("fit", "--tail silent", ("silent", True)),
        ("fit", "--tail unknown --no-guard --loss log-spectral", ("unknown", False)),
        ("select_order", "--order auto --max-order 4 --tail silent --no-guard", ("silent", False)),
        ("prony", "--method prony --tail unknown --no-guard", ("unknown", None)),
    ],
)
def test_tail_and_guard_reach_the_library(fit, responses, monkeypatch, call, line, wanted):
    def record(target, *_, **options):
        raise ValueError(f"saw {target.tail, options.get('guard')}")

    np.save("h.npy", responses(2))
    monkeypatch.setattr(jp, call, record)
    assert fit(f"h.npy {line}").refused(f"saw {wanted}")


def test_a_curve_has_no_tail(cli):
    Path("a.csv").write_text("Hz,dB\n" + "".join(f"{100 * k},{-k}\n" for k in range(1, 30)))
    Path("job.toml").write_text("inputs = 'a.csv'\nfs = 8000\ntail = 'silent'\nno_guard = true")
    assert cli("run job.toml --order 2 --out out --no-figures").refused("--tail has no meaning")


def test_results_of_the_first_release_have_no_peak():
    assert jp.load_results(Path(__file__).parents[1] / "results/version1").peak_db is None
