"""Mixed-mode data keeps its meaning. The truth is a single-ended network, and scikit-rf."""

from pathlib import Path

import numpy as np
import pytest
import skrf

import jaxprony as jp
from tests.networks import circuits
from tests.networks.circuits import F, resonators

ORDER, PIN_OHMS = "C3,1 S2 D3,1", [40, 75, 40]
WAVES = np.array([[1, 0, 1], [0, 2**0.5, 0], [-1, 0, 1]]) / 2**0.5
"""Those of the modes from those of the pins."""
MODE_OHMS = np.array([20, 75, 80])


def single_ended(f):
    """Not reciprocal, so that a transposed matrix shows."""
    return resonators(3, f, ports=3, loss=0.05) * np.array([0.9, 0.8, 0.7])[:, None, None]


def mixed(f):
    return np.einsum("mi,ijf,nj->mnf", WAVES, single_ended(f), WAVES)


def write(name, order=ORDER, parameter="S", ohms=PIN_OHMS):
    matrices = np.moveaxis(mixed(F), -1, 0)
    if parameter != "S":
        matrices = getattr(skrf.network, f"s2{parameter.lower()}")(matrices, MODE_OHMS)
    rows = np.c_[F, np.ascontiguousarray(matrices).reshape(len(F), -1).view(float)]
    head = (
        f"[Version] 2.0\n# Hz {parameter} RI\n[Number of Ports] 3\n[Mixed-Mode Order] {order}\n"
        f"[Reference] {' '.join(map(str, ohms))}\n[Network Data]"
    )
    np.savetxt(name, rows, header=head, comments="")
    return name


@pytest.mark.parametrize("order", [ORDER, "\nC3,1 ! common\n\nS2\nd3,1", "c3, 1 S2\nD3,\n1"])
def test_the_order_may_go_on_over_lines(tmp_path, order):
    target = jp.read(write(tmp_path / "a.ts", order))
    assert target.mode_order == ORDER and np.array_equal(target.z0, MODE_OHMS)
    assert np.array_equal(target.H, mixed(F))


@pytest.mark.parametrize(
    "order",
    ["", "D1,2 C1,2", "D1,2 D1,2 S3", "D1,2 C1,3 S2", "D1,2 C1,2 S4", "D1,1 C1,1 S2", "S1 S2 X3"],
)
def test_an_order_that_does_not_add_up_is_refused(tmp_path, order):
    with pytest.raises(ValueError, match="must name each of the 3 ports"):
        jp.read(write(tmp_path / "a.ts", order))


def test_a_pair_with_two_references_has_none(tmp_path):
    assert jp.read(write(tmp_path / "a.ts", ohms=[40, 75, 50])).z0 is None


def test_in_python_the_pins_are_wires_or_are_named_as_modes(tmp_path):
    net = jp.fit_network(jp.read(write(tmp_path / "a.ts")), 8)
    f, found = circuits.simulated(tmp_path, net.to_spice(), PIN_OHMS)
    assert abs(found - single_ended(f)).max() < 1e-6
    part = net[1:, 1:].to_spice()
    assert ".subckt network s2 d3_1\n" in part
    f, found = circuits.simulated(tmp_path, part, MODE_OHMS[1:])
    assert abs(found - mixed(f)[1:, 1:]).max() < 1e-6


@pytest.mark.parametrize("parameter", "SYZ")
def test_exports_are_of_the_same_circuit(run, tmp_path, parameter):
    write("a.ts", parameter=parameter)
    line = "fit a.ts --order 8 --passive --no-figures --export spice touchstone --out out"
    assert run(line)[::2] == (0, "")
    netlist = Path("out/spice/a.sp").read_text()
    f, found = circuits.simulated(tmp_path, netlist, PIN_OHMS)
    assert abs(found - single_ended(f)).max() < 1e-6
    assert jp.load_results("out").to_spice("a") == netlist

    back = jp.read("out/touchstone/a.s3p")
    z = skrf.network.s2z(np.moveaxis(back.H, -1, 0), back.z0)
    assert back.mode_order == ORDER
    assert abs(np.moveaxis(skrf.network.z2s(z, MODE_OHMS), 0, -1) - mixed(F)).max() < 1e-6
    if parameter == "S":
        theirs, given = map(skrf.io.Touchstone, ["out/touchstone/a.s3p", "a.ts"])
        assert np.array_equal(theirs.port_modes, given.port_modes)
        assert np.array_equal(theirs.z0, given.z0) and abs(theirs.s - given.s).max() < 1e-6
