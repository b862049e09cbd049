"""A network as a SPICE subcircuit of resistors, capacitors, controlled sources and delay lines.

Every inner node has 1 ohm to ground, so its voltage is the sum of the currents sent into it. Nodes
a and b hold each port's incident and outgoing wave. Each a drives the model's own cascade of
allpass sections, which unlike poles and residues stays sound where poles lie close together.
"""

import collections
import re

import numpy as np

from jaxprony._model.ports.analog_basis import Basis
from jaxprony._model.ports.matrix import Ports
from jaxprony._version import __version__

_LONGEST_NAME = 60
"""Longer names tell more files apart, and make longer lines for a simulator. A round cap."""


def plain_name(name: str) -> str:
    """One that every simulator takes as one word."""
    word = re.sub(r"[^A-Za-z0-9]+", "_", name).strip("_")[:_LONGEST_NAME]
    return word if word[:1].isalpha() else f"network_{word}".strip("_")


def subcircuit(name: str, ports: Ports, z0: np.ndarray) -> str:
    if not np.all(z0 > 0):
        raise ValueError("a netlist needs real reference impedances: renormalise the data")
    if ports.growth:
        raise ValueError("a netlist needs a model with no more zeros than poles")
    if np.any(ports.delays < 0):
        raise ValueError(f"no circuit has a negative delay, here {ports.delays.min():.3g} s")
    circuit, name, numbers = _Circuit(), plain_name(name), range(1, len(z0) + 1)
    for port, ohms in zip(numbers, z0, strict=True):
        pin, incident, outgoing = f"p{port}", circuit.node(f"a{port}"), circuit.node(f"b{port}")
        circuit.add("R", f"{pin} 0", ohms)
        circuit.send(outgoing, pin, 2 / ohms**0.5)
        circuit.send(pin, incident, 1 / ohms**0.5)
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
        f"* Ports are against node 0. Reference ohms: {' '.join(f'{x:g}' for x in z0)}",
        f".subckt {name} {' '.join(f'p{port}' for port in numbers)}",
    ]
    return "\n".join([*head, *circuit.lines, f".ends {name}", ""])


class _Circuit:
    def __init__(self) -> None:
        self.lines: list[str] = []
        self._counts: collections.Counter[str] = collections.Counter()

    def add(self, kind: str, nodes: str, value: float, key: str = "") -> None:
        self._counts[kind] += 1
        self.lines.append(f"{kind}{self._counts[kind]} {nodes} {key}{float(value)!r}")

    def node(self, name: str) -> str:
        self.add("R", f"{name} 0", 1)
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
