"""The networks of a run, as models, netlists and Touchstone files."""

import math
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxprony._jobs.contract import Results
from jaxprony._jobs.filters.outputs.file_names import distinct_stems, without_suffix
from jaxprony._limits import MAX_NETWORK_STATES
from jaxprony._status import is_usable
from jaxprony._store.folder import Folder
from jaxprony._store.names import member_name
from jaxprony._version import __version__

if TYPE_CHECKING:
    from jaxprony._model.ports.matrix import Ports
    from jaxprony._targets.mixed_mode import ModeOrder

FORMS = ("spice", "touchstone")


class Network(NamedTuple):
    """Where one is stored, and what the manifest says of it."""

    file: str
    label: str
    """Its place in a file that holds several."""
    members: range
    z0: np.ndarray | None
    f: np.ndarray
    mode_order: str | None

    @property
    def size(self) -> int:
        return math.isqrt(len(self.members))

    @property
    def name(self) -> str:
        return member_name(self.file, self.label)

    def modes(self) -> "ModeOrder":
        from jaxprony._targets.mixed_mode import ModeOrder

        return ModeOrder.of(self.mode_order, self.size)

    def values(self, folder: Folder, key: str) -> np.ndarray:
        return np.concatenate([piece[key] for piece in folder.rows(self.members, [key])])

    def is_usable(self, folder: Folder) -> bool:
        return bool(is_usable(self.values(folder, "status")).all())

    def ports(self, folder: Folder, prefix: str = "model") -> "Ports":
        """Its model, or another whose arrays have that `prefix`."""
        from jaxprony._jobs.filters.outputs import models
        from jaxprony._model.ports.passivity import ports_of

        model = models.unpack(folder.rows(self.members, models.keys_of(prefix)), prefix)
        return ports_of(model[np.arange(len(self.members)).reshape(self.size, -1)])


def of_run(manifest: Mapping[str, Any]) -> Iterator[Network]:
    """Those of S-parameters."""
    first = 0
    for one in manifest["inputs"]:
        if one["problem"]:
            continue
        shape, facts = one.get("shape", []), one.get("network", {})
        if facts.get("parameter") == "s":
            z0, f = (
                facts["z0"] and np.array(facts["z0"]),
                np.array(manifest["grids"][facts["grid"]]),
            )
            for number, index in enumerate(np.ndindex(*shape[:-2])):
                start, label = first + number * shape[-1] ** 2, str(list(index)) if index else ""
                members = range(start, start + shape[-1] ** 2)
                yield Network(one["name"], label, members, z0, f, facts.get("mode_order"))
        first += math.prod(shape)


def check(form: str, manifest: Mapping[str, Any]) -> None:
    if form == "touchstone":
        try:
            import skrf  # noqa: F401
        except ImportError:
            raise ImportError(
                "--export touchstone needs scikit-rf: install jaxprony's extra `all`"
            ) from None
    if any(one.z0 is not None for one in of_run(manifest)):
        return
    letters = {one["network"]["parameter"] for one in manifest["inputs"] if "network" in one}
    if not manifest["analog"]:
        why = "these filters are digital"
    elif "s" in letters:
        why = "the references are not one resistance for each port: renormalise the data"
    elif letters & {"y", "z"}:
        why = "these are Y or Z parameters: --passive converts them"
    else:
        why = "these responses are no square matrix of them, or are from a run of release 0.1"
    raise ValueError(f"--export {form} needs the S-parameters of a whole network, but {why}")


def file_names(form: str, manifest: Mapping[str, Any]) -> list[str]:
    return [_file_name(form, one, stem) for one, stem in _with_stems(list(of_run(manifest)))]


def _with_stems(found: list[Network]) -> Iterator[tuple[Network, str]]:
    stems = distinct_stems(f"{without_suffix(x.file)} {x.label}" for x in found)
    return zip(found, stems, strict=True)


def _file_name(form: str, network: Network, stem: str) -> str:
    return f"{form}/{stem}.s{network.size if form == 'touchstone' else ''}p"


def write(form: str, results: Results) -> list[str]:
    results.folder.write_all(_network_files(results.folder, form, results.warnings))
    return [f"{form}/"]


def _network_files(folder: Folder, form: str, warnings: list[str]) -> dict[str, bytes]:
    from jaxprony._model.ports.netlist import distinct_names

    found, files = list(of_run(folder.manifest)), {}
    named = list(_with_stems(found))
    subcircuits = distinct_names([stem for _, stem in named])
    for (one, stem), subcircuit in zip(named, subcircuits, strict=True):
        if one.z0 is None or not one.is_usable(folder):
            why = "has no real references" if one.z0 is None else "could not be fitted"
            warnings.append(f"{one.name} {why}, and gets no {form} file")
            continue
        text = _encode(form, folder, one, stem, subcircuit, warnings)
        files[_file_name(form, one, stem)] = text.encode()
    if left := sum(not x["problem"] for x in folder.manifest["inputs"]) - len(
        {x.file for x in found}
    ):
        warnings.append(f"{left:,} files hold no matrix of S-parameters, and get no {form} file")
    return files


def _encode(
    form: str, folder: Folder, network: Network, stem: str, subcircuit: str, warnings: list[str]
) -> str:
    from jaxprony._model.ports import netlist

    ports = network.ports(folder)
    assert network.z0 is not None
    if form == "touchstone":
        return _touchstone(ports, network.z0, network.f, network.modes())
    text = netlist.subcircuit(subcircuit, ports, network.z0, network.modes())
    if not folder.settings.get("passive") and (fault := _activity(ports)):
        warnings.append(f"{stem}.sp {fault}, so a transient run may blow up: fit with --passive")
    return text


def _activity(ports: "Ports") -> str | None:
    from jaxprony._model.ports.passivity import HIGHEST_PASSIVE, examine

    if sum(basis.order for _, basis, _ in ports.columns()) > MAX_NETWORK_STATES:
        return "has too many states to be tested for passivity"
    worst = examine(ports)[0]
    return None if worst <= HIGHEST_PASSIVE else f"is not passive (its gain reaches {worst:.6g})"


def _touchstone(ports: "Ports", z0: np.ndarray, f: np.ndarray, modes: "ModeOrder") -> str:
    import skrf

    s = ports.delayed_response(2 * np.pi * f)
    # The format has the references of the pins.
    z0 = (z0 / modes.factors())[abs(modes.voltages()).argmax(axis=0)]
    network = skrf.Network(f=f, f_unit="Hz", s=s, z0=np.tile(z0, (len(f), 1)), name="model")
    version = "2.0" if np.ptp(z0) or modes.is_whole() else "1.0"
    text = network.write_touchstone(return_string=True, skrf_comment=False, version=version)
    if modes.is_whole():
        order = f"[Mixed-Mode Order] {' '.join(modes.names())}"
        text = text.replace("[Network Data]", f"{order}\n[Network Data]")
    return f"! A model from jaxprony {__version__}, at the frequencies of its data\n{text}"
