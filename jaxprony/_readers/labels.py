"""What the name of a column or variable says: its role and its unit."""

import dataclasses
import re
import unicodedata

from jaxprony._readers.options import HERTZ, SECONDS

_SECOND = r"(s|secs?|seconds?|sek|sekunden?|secondes?|segundos?|seg|с|сек|秒)"  # noqa: RUF001
# The micro sign, also as other code pages show it when they are read as Western European.
_MICRO = r"(u|μ|micro|mikro|мк|âμ|î1⁄4|æ|ƒê|¦ì)"  # noqa: RUF001
_SPELLINGS = {
    "s": _SECOND,
    "ms": rf"(m|milli|м) ?{_SECOND}|millis|毫秒",
    "us": rf"{_MICRO} ?{_SECOND}|micros|微秒",
    "ns": rf"(n|nano|н) ?{_SECOND}|nanos",
    "ps": rf"(p|pico) ?{_SECOND}",
    "min": r"mins?|minute[sn]?",
    "h": r"h|hrs?|hours?|stunden",
    "d": r"d|days?",
    "hz": r"hz|hertz|cps|гц",
    "khz": r"khz|kilohertz|кгц",
    "mhz": r"mhz|megahertz",
    "ghz": r"ghz|gigahertz",
    "rad/s": r"rad(ians?)?[ /_](per[ _])?s(ec(ond)?)?",
    "rad/sample": r"rad(ians?)?[ /_](per[ _])?sample",
    "db": r"db ?(spl|fs|[vmuacrz]|[uμ]v|v?rms|re\b.*|/.*|\(.\))?|decibels?|дб",
    "deg": r"degs?\.?|degrees?|°|o|grad|degrés?|grados",
    "rad": r"rads?|radians?",
    "linear": r"lin|linear|abs|[mkμu]?(v|volts?|vpp|vrms|ohms?|ω|pa)|v/v|[a-z/^\d]+/[nv]",
    "index": r"samples?|sequence|points?|pts|index",
}
_UNITS = {unit: re.compile(pattern) for unit, pattern in _SPELLINGS.items()}
_WORDS = {
    "phase": r"phase|phases|phs|pha|ph|phi|theta|θ|vp|angle|ang|arg|fase|φ|相位|фаза",
    "real": r"re|[hsyz]?real|zre|realteil",
    "imag": r"im|[hsyz]?imag|zim|imaginary|imaginärteil",
    "aside": r"coh|coherence|delay|thd|distortion",
    "frequency": r"freq\w*|fréq\w*|frecuencia|frekven\w+|частота|频率|周波数",
    "time": r"times?|timestamps?|datetime|elapsed|\w*zeit|temps|tiempo|tempo|tijd|tid|czas"
    r"|время|时间|時間",
    "magnitude": r"mag|magn|magnitudes?|amplitude|ampl?|gain|level|spl|betrag|pegel|modulus",
}
_WHOLE = {
    "time": r"t|tt|tvec|t vec|t axis",
    "frequency": r"f|ff|fvec|f vec|f axis",
    "angular": r"w|omega|ω",
    "x": r"x|x axis|x value|x values|x data|xdata",
    "index": r"#|n|i|k|no|nr|num|number|idx|id|row|record|scan|sweep|count|unnamed 0|index|"
    r"sequence|(sample|point|scan|row)s?( (no|nr|number|index|#))?",
    "input": r"u|in|input|excitation|stimulus",
    "output": r"y ?\d*|out|output( ?\d+)?|response",
}


@dataclasses.dataclass(frozen=True)
class Label:
    name: str
    role: str | None = None
    unit: str | None = None
    """A unit of `_SPELLINGS`, if one was recognised."""
    written_unit: str = ""


def unit_of(text: str) -> str | None:
    text = unicodedata.normalize("NFKC", text).strip(" ()[]{}<>\"'")
    if text == "mHz":
        return None
    text = text.lower().removeprefix("in ")
    return next((unit for unit, pattern in _UNITS.items() if pattern.fullmatch(text)), None)


def words_of(name: str) -> list[str]:
    spaced = re.sub(r"(?<=[A-Za-z][a-z])(?=[A-Z])", " ", name[:200])
    return re.findall(r"[^\W_]+|#", spaced.lower())


def label_of(name: str, written_unit: str = "") -> Label:
    """Understand "Time (ms)", "t/us", "freq_khz", "Phase in deg", "S21(REAL)" and the like."""
    name = " ".join(name.split())[:200]
    stem, own = _split_unit(name)
    written_unit = (written_unit.strip(" ()[]-") or own)[:40]
    unit = unit_of(written_unit) or unit_of(own)
    words = words_of(stem)
    role = next((r for r, names in _WHOLE.items() if re.fullmatch(names, " ".join(words))), None)
    for candidate, pattern in _WORDS.items():
        if role is None and any(re.fullmatch(pattern, word) for word in words):
            role = candidate
    for part in ("real", "imag", "phase"):
        if any(re.fullmatch(_WORDS[part], word) for word in words_of(written_unit)[:1]):
            role = part
    if primes := re.fullmatch(r"-?z('+|\")", stem.strip().lower()):
        role = "real" if primes[1] == "'" else "imag"
    if written_unit and unit is None and re.search(r"/ ?[NV]\W*$", name):
        unit = "linear"
    if (
        unit in SECONDS
        and (unit not in ("h", "d") or role == "x")
        and role not in ("phase", "aside")
    ):
        role = "time"
    elif unit in HERTZ or unit == "rad/sample":
        role = "frequency"
    elif unit in ("deg", "rad") and role in (None, "magnitude", "output"):
        role = "phase"
    elif unit == "index" and role in (None, "x", "time"):
        role = "index"
    elif unit in ("db", "linear") and role in ("time", "frequency", "index", "angular"):
        role = None
    if unit is None and re.search(r"\|.+\||^abs\b", name.lower()):
        unit = "linear"
    if unit is None and {"db", "spl"} & set(words_of(name)):
        unit = "db"
    return Label(name or written_unit, role, unit, written_unit)


def _split_unit(name: str) -> tuple[str, str]:
    brackets = list(re.finditer(r"[(\[{<]([^()\[\]{}<>]*)[)\]}>]", name))
    for match in brackets:
        if unit_of(match[1]):
            return name[: match.start()] + name[match.end() :], match[1]
    # A lone letter is a name: h is more often a response than hours.
    if unit_of(name) and (len(name) > 1 or name in "s°") and name.lower() not in ("min", "max"):
        return "", name
    for match in re.finditer(r"\s+in\s+|\s*[/_,:-]\s*|\s+|(?<=[a-z]{2})(?=[A-Z])", name):
        stem, rest = name[: match.start()], name[match.end() :]
        # "30 deg" and "100 Hz" say which measurement this is.
        if "".join(words_of(stem)[-1:]).isdecimal() and unit_of(rest) not in ("db", "linear"):
            continue
        if unit_of(rest) and (len(rest) > 1 or rest in "°V" or _names_time(stem)):
            return stem, rest
    if joined := re.fullmatch(
        r"(time|freq|mag|gain|phase|v(?=db))([a-z]+)(?:\(.*\))?", name.lower()
    ):
        return (joined[1], joined[2]) if unit_of(joined[2]) else (name, "")
    if since := re.search(r"(?:^|[(\[])(\w+) (since|from|after)\b", name):
        return ("time", since[1]) if unit_of(since[1]) in SECONDS else (name, "")
    if brackets:
        return name[: brackets[-1].start()], brackets[-1][1]
    stem, *units = re.split(r"\s*/\s*|\s+in\s+", name, maxsplit=1)
    return (stem, units[0]) if units and _names_time(stem) else (name, "")


def _names_time(stem: str) -> bool:
    return any(re.fullmatch(f"t|{_WORDS['time']}", word) for word in words_of(stem))
