"""Which of a plant's records is its input, by their names."""

import re
from collections.abc import Sequence

from jaxprony._readers.labels import terms_of
from jaxprony._readers.options import option

# A controller's output is the plant's input, so only the process value is surely an output. A
# set point drives the plant only if nothing nearer to it was logged.
_SCORES = {
    r"op|co|mv|manipulated|stellgr\w+|stellwert": 3,
    r"[vuitpq]?in|u|inputs?|inlet|inflow|eingang\w*|entrée|entrada|exc|excitation|stim|stimulus": 3,
    r"pv|istwert|regelgr\w+": -3,
    r"[vuitpq]?out|vo|y|outputs?|outlet|outflow|ausgang\w*|sortie|salida|resp|response": -2,
    r"sp|setpoint|set|sollwert|ref|reference|cmd|command|demand": 1,
}
_ACTUATOR = re.compile(r"valve|heater|pwm|duty|throttle|hammer|drive|controller|pid|ventil|heizung")
_SENSED = re.compile(r"temp\w*|flow|pressure|speed|level|pv|resp\w*|acc\w*")
_UNIT = re.compile(r"[(\[].*|\s+in\s+\S+$|[\s_/]m[Vv]$")
_FORCE, _MOTION = re.compile(r"(?i)force|kraft"), re.compile(r"(?i)acc|beschl")


def input_score(name: str) -> int:
    """Above 0 for the name of an input, and below 0 for that of an output."""
    terms = [] if name == "mV" else _terms(name)
    if len([term for term in terms if not term.isdecimal()]) > 1 or terms == ["co", "2"]:
        # Beside another word these letters are a voltage, a direction or a gas.
        terms = [term for term in terms if term not in ("u", "y", "co")]
    scores = (x for words, x in _SCORES.items() if any(re.fullmatch(words, t) for t in terms))
    score = next(scores, 0)
    # "Heater output" drives the plant, but "heater temperature" is measured on it.
    is_actuator = any(map(_ACTUATOR.fullmatch, terms)) or (terms == ["output"] and "%" in name)
    return 2 + (score > 0) if is_actuator and not _is_sensed(name) else score


def _terms(name: str) -> list[str]:
    return terms_of(_UNIT.sub("", name)) or terms_of(name)


def _is_sensed(name: str) -> bool:
    return any(map(_SENSED.fullmatch, _terms(name)))


def named_input(names: Sequence[str]) -> int | None:
    """The place of the input, if the names single one out."""
    scores = list(map(input_score, names))
    if len(names) != 2:
        inputs = [place for place, score in enumerate(scores) if score > 1]
        return inputs[0] if len(inputs) == 1 < len(names) else None
    if scores[0] == scores[1]:
        forces = (i for i in (0, 1) if _FORCE.search(names[i]) and _MOTION.search(names[1 - i]))
        return next(forces, None)
    place = scores.index(max(scores))
    # An output leaves the other, but a bare "output" beside a temperature may be a controller's.
    is_measured = not scores[place] and _is_sensed(names[place])
    return None if is_measured and _terms(names[1 - place]) == ["output"] else place


def unmarked_input(channels: int) -> ValueError:
    if channels < 2:
        return ValueError("it holds only one channel of numbers, and not an input and an output")
    return ValueError(
        f"its input is not marked: pass {option('input_from')}, and {option('columns')} unless "
        "all other channels are outputs"
    )
