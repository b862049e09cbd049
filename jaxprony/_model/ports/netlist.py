"""A network as a SPICE subcircuit of capacitors, controlled sources and delay lines.

Its resistors are sources that their own voltage controls, since true ones would add thermal noise
that the network does not have.

Every inner node has 1 ohm to ground, so its voltage is the sum of the currents sent into it. Nodes
a and b hold each port's incident and outgoing wave. Each a drives the model's own cascade of
allpass sections, which unlike poles and residues stays sound where poles lie close together.
"""

import collections
import itertools
import re
from collections.abc import Sequence

import numpy as np

from jaxprony._model.ports.analog_basis import Basis
from jaxprony._model.ports.matrix import Ports
from jaxprony._targets.mixed_mode import ModeOrder
from jaxprony._version import __version__

_LONGEST_NAME = 60
"""Longer names tell more files apart, and make longer lines for a simulator. A round cap."""


def plain_name(name: str) -> str:
    """One that every simulator takes as one word."""
    word = re.sub(r"[^A-Za-z0-9]+", "_", name).strip("_")[:_LONGEST_NAME]
    return word if word[:1].isalpha() else f"network_{word}".strip("_")


def distinct_names(names: Sequence[str]) -> list[str]:
    """Plain names that differ in any case, as SPICE needs. Only repeats get a number."""
    found = list(map(plain_name, names))
    taken, seen = {name.lower() for name in found}, set()
    for index, name in enumerate(found):
        if name.lower() in seen:
            others = (plain_name(f"{name[: _LONGEST_NAME - 8]}_{k}") for k in itertools.count(2))
            found[index] = next(other for other in others if other.lower() not in taken)
            taken.add(found[index].lower())
        seen.add(name.lower())
    return found


def subcircuit(name: str, ports: Ports, z0: np.ndarray, modes: ModeOrder) -> str:
    if not np.all(z0 > 0):
        raise ValueError("a netlist needs real reference impedances: renormalise the data")
    if ports.growth:
        raise ValueError("a netlist needs a model with no more zeros than poles")
    if np.any(ports.delays < 0):
        raise ValueError(f"no circuit has a negative delay, here {ports.delays.min():.3g} s")
    circuit, name, (pins, meaning) = _Circuit(), plain_name(name), _pins(modes)
    for port, (ohms, shares) in enumerate(zip(z0, modes.voltages(), strict=True), 1):
        incident, outgoing = circuit.node(f"a{port}"), circuit.node(f"b{port}")
        own = [(pins[k], shares[k] / ohms**0.5) for k in np.flatnonzero(shares)]
        for pin, gain in own:
            for other, other_gain in own:
                circuit.add("GR", f"{pin} 0 {other} 0", gain * other_gain)
            circuit.send(outgoing, pin, 2 * gain)
            circuit.send(pin, incident, gain)
        circuit.send(outgoing, incident, -1)
    sums = _sums(circuit, ports.delays)
    for index, (port, basis, listeners) in enumerate(ports.columns(), 1):
        source = f"a{port + 1}"
        states, scales = _cascade(circuit, basis, source, index)
        weights, direct = basis.outputs(ports.numerators[listeners, port])
        for listener, own, through in zip(listeners, weights / scales, direct, strict=True):
            for node, weight in zip([source, *states], [through, *own], strict=True):
                circuit.send(node, sums[listener, ports.delays[listener, port]], weight)
    head = [
        f"* S-parameter model from jaxprony {__version__} (netlist format 1)",
        f"* {meaning}. Reference ohms: {' '.join(f'{x:g}' for x in z0)}",
        f".subckt {name} {' '.join(pins)}",
    ]
    return "\n".join([*head, *circuit.lines, f".ends {name}", ""])


def _pins(modes: ModeOrder) -> tuple[list[str], str]:
    """Their names, and what they are."""
    pins, order = [f"p{k + 1}" for k in range(len(modes.pins))], " ".join(modes.names())
    if modes.is_whole():
        return pins, f"Pins are the single-ended ports, against node 0. Fitted as {order}"
    if modes.pins.any():
        return order.lower().replace(",", "_").split(), f"Pins are the modes {order}, not wires"
    return pins, "Ports are against node 0"


class _Circuit:
    def __init__(self) -> None:
        self.lines: list[str] = []
        self._counts: collections.Counter[str] = collections.Counter()

    def add(self, kind: str, nodes: str, value: float, key: str = "") -> None:
        self._counts[kind] += 1
        self.lines.append(f"{kind}{self._counts[kind]} {nodes} {key}{float(value)!r}")

    def node(self, name: str) -> str:
        self.add("GR", f"{name} 0 {name} 0", 1)
        return name

    def send(self, source: str, goal: str, gain: float) -> None:
        """A current into `goal`, of `gain` times the voltage of `source`."""
        if gain:
            self.add("G", f"0 {goal} {source} 0", gain)


def _sums(circuit: _Circuit, delays: np.ndarray) -> dict[tuple[int, float], str]:
    """For each port and delay, the node that takes its outgoing wave's terms."""
    sums = {}
    for port, own in enumerate(delays):
        for index, delay in enumerate(np.unique(own), 1):
            sums[port, delay] = outgoing = f"b{port + 1}"
            if delay:
                near, far = (circuit.node(f"{end}{port + 1}_{index}") for end in "nf")
                circuit.add("T", f"{near} 0 {far} 0 Z0=1", delay, "TD=")
                circuit.send(far, outgoing, 2)  # The matched line took half of the current.
                sums[port, delay] = near
    return sums


def _cascade(
    circuit: _Circuit, basis: Basis, source: str, index: int
) -> tuple[list[str], np.ndarray]:
    """The states' nodes, and their voltages over the states. A resonance peaks at its drive."""
    own, drive, passed = basis.cascade()
    states, scales = [f"x{index}_{k + 1}" for k in range(basis.order)], np.ones(basis.order)
    for first in range(0, basis.order, 2):
        section = range(first, min(first + 2, basis.order))
        last = section[-1]
        scales[section] = abs(own[last, last] / drive[last])
        for k in section:
            rate = abs(own[k, last])
            circuit.add("C", f"{circuit.node(states[k])} 0", 1 / (basis.unit * rate))
            circuit.send(source, states[k], scales[k] * drive[k] / rate)
            for other in section:
                circuit.send(states[other], states[k], own[k, other] / rate + (other == k))
        if last + 1 < basis.order:
            following = circuit.node(f"v{index}_{last + 1}")
            circuit.send(source, following, 1)
            circuit.send(states[last], following, passed[last] / scales[last])
            source = following
    return states, scales
