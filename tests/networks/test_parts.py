"""Parts in a simulator: their operating point, their noise and their names."""

import re
from pathlib import Path

import numpy as np
import pytest
import skrf
from scipy import constants

import jaxprony as jp
from jaxprony._jobs.networks.operating_point import resistances
from jaxprony._model import model_methods
from jaxprony._model.ports.netlist import distinct_names
from tests.networks import circuits
from tests.networks.circuits import bead, in_series, noise


def at_dc(net):
    return net.model.frequency_response(np.zeros(1))[..., 0].real


def capacitor(corner, level):
    """In series, with its corner at that multiple of the lowest frequency."""
    f = np.geomspace(1e2, 1e7, 200)
    z = 0.05 + 100 * corner * f[0] / (1j * f) + 1j * f / 1e6
    return in_series(z) + noise(0, (2, 2, 200), level), f


def write(name, H, f):
    network = skrf.Network(f=f, f_unit="Hz", s=np.moveaxis(H, -1, 0), name="x")
    Path(name).write_text(network.write_touchstone(return_string=True))


@pytest.mark.parametrize("order, seeds", [(10, range(16)), (12, range(16, 19)), ("auto", [22])])
def test_a_bead_conducts_at_dc(order, seeds):
    for H, f in map(bead, seeds):
        net = jp.fit_network(jp.AnalogResponse(H, f), order)
        assert abs(at_dc(net) - in_series(0.3)).max() < 0.002 and not net.concerns.any()
        assert abs(net.model[0, 0].poles()).min() > 2 * np.pi * f[0]


def test_a_pole_below_the_band_stays_if_the_data_calls_for_it():
    net = jp.fit_network(jp.AnalogResponse(*capacitor(0.3, 1e-5)), 10)
    assert abs(at_dc(net) - np.eye(2)).max() < 0.005 and not net.concerns.any()


def test_an_open_operating_point_is_told_of_and_a_sample_fixes_it():
    H, f = capacitor(0.02, 1e-3)
    with pytest.warns(jp.ConcernWarning, match="0 Hz that their data does not fix"):
        net = jp.fit_network(jp.AnalogResponse(H, f), 10)
    assert np.all(net.concerns == jp.Concern.UNDETERMINED)
    held = jp.fit_network(jp.AnalogResponse(np.dstack([np.eye(2), H]), np.r_[0, f]), 10)
    assert abs(at_dc(held) - np.eye(2)).max() < 1e-9 and not held.concerns.any()
    assert held.network_error_db < net.network_error_db + 1


def test_resistances_are_those_of_the_circuit():
    # 7 ohms between the first two ports, 200 from the first to ground, and the third is open.
    y, z0 = np.array([[1 / 7 + 1 / 200, -1 / 7, 0], [-1 / 7, 1 / 7, 0], [0, 0, 0]]), [50, 75, 50]
    first, second, third = resistances(skrf.network.y2s(y[None], z0)[0].real, np.array(z0))
    assert first == pytest.approx((1 / (1 / 200 + 1 / 82), 1, 7))
    assert second == pytest.approx((7 + 40, 0, 7))
    assert third.into > 1e9 and third.series > 1e9


@pytest.mark.parametrize("delay", [0, 1e-10])
def test_a_netlist_adds_no_noise(tmp_path, delay):
    H, f = bead(0)
    net = jp.fit_network(jp.AnalogResponse(H * np.exp(-2j * np.pi * f * delay), f, delay=delay), 10)
    circuit = "V1 s 0 DC 0 AC 1\nR1 s in 50\nX1 in out network\nR2 out 0 50"
    analysis = "noise v(out) V1 dec 5 1e3 1e10\nsetplot noise1"
    f, (found,) = circuits.ngspice(
        tmp_path, net.to_spice(), circuit, analysis, ["onoise_spectrum"], "{}"
    )
    _, (through, back) = net.model.frequency_response(f)
    power = found**2 / (constants.k * 300.15 * 50)
    assert np.allclose(power, abs(through) ** 2 + abs(1 + back) ** 2, rtol=1e-4)  # Of R1 and R2.
    assert np.all(power < 2.001 * (1 + back.real))  # Nyquist's 4 k T Re Z.


def test_only_names_that_repeat_get_a_number():
    long = ["x" * 70 + end for end in "ab"]
    assert distinct_names(["a+", "A-", "a_2", "a", "é", "ü", *long]) == [
        *("a", "A_3", "a_2", "a_4", "network", "network_2", "x" * 60, "x" * 52 + "_2")
    ]


def test_two_parts_of_one_run_work_in_one_circuit(run, tmp_path):
    H, f = bead(1)
    write("amp_+40C.s2p", H, f)
    write("amp_-40C.s2p", in_series(100 / H[1, 0] - 90), f)
    files = "amp_+40C.s2p amp_-40C.s2p"
    assert run("fit", files, "--order 10 --passive --no-figures --export spice --out out")[0] == 0
    netlists = "\n".join(path.read_text() for path in Path("out/spice").iterdir())
    circuit = "I1 0 a 1\nX1 a 0 amp_40C\nI2 0 b 1\nX2 b 0 amp_40C_2"
    _, ohms = circuits.ngspice(tmp_path, netlists, circuit, "dc I1 1 2 1", "ab")
    assert ohms[:, 0] == pytest.approx([0.3, 10.3], abs=0.1)
    listed = Path("out/report.html").read_text().partition("Resistances at DC")[2]
    cells = re.findall(r"<td[^>]*>([^<]*)", listed.partition("</table>")[0])
    rows = {tuple(row[:2]): row[2:].astype(float) for row in np.reshape(cells, (4, 5))}
    for name, series in zip(["amp_+40C.s2p", "amp_-40C.s2p"], ohms[:, 0], strict=True):
        assert rows[name, "1"] == pytest.approx([50 + series, 2, series], rel=0.01)


def test_sections_are_warned_of_only_when_they_are_exported(run, monkeypatch):
    compute = jp.Model._map

    def all_miss(model, method, *more, **static):
        found = compute(model, method, *more, **static)
        return (found[0], found[1] | True) if method is model_methods.sos and found else found

    monkeypatch.setattr(jp.Model, "_map", all_miss)
    write("a.s2p", *bead(1))
    assert run("fit a.s2p --order 10 --passive --no-figures --export spice --out out")[::2] == (
        0,
        "",
    )
    assert run("export out --format touchstone")[::2] == (0, "")
    assert (
        "4 of 4 filters are not reproduced by their sections" in run("export out --format csv")[2]
    )
