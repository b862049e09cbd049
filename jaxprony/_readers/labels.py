"""What the name of a column or variable says: its role and its unit."""

import dataclasses
import math
import re
import unicodedata

from jaxprony._readers.options import HERTZ, SECONDS
from jaxprony._readers.remembering import remembered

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
    "uhz": rf"{_MICRO}(hz|hertz)",
    "mHz": r"milli(hz|hertz)",
    "khz": r"khz|kilohertz|кгц",
    "mhz": r"mhz|megahertz",
    "ghz": r"ghz|gigahertz",
    "thz": r"thz|terahertz",
    "rad/s": r"rad(ians?)?[ /_](per[ _])?s(ec(ond)?)?",
    "rad/sample": r"rad(ians?)?[ /_](per[ _])?sample",
    "db": r"db ?(spl|fs|[vmuacrz]|[uμ]v|v?rms|re\b.*|/.*|\(.\))?|decibels?|дб",
    "deg": r"degs?\.?|degrees?|°|o|grad|degrés?|grados",
    "rad": r"rads?|radians?",
    "linear": r"lin|linear|abs|[gmkμu]?(v|volts?|vpp|vpk|vrms|ohms?|ω|pa|amps|amp[eè]res?|siemens)"
    r"|[mkμu]a|v/v|[a-z/^\d]+/[nv]",
    "index": r"samples?|sequence|points?|pts|index",
}
_UNITS = {unit: re.compile(pattern) for unit, pattern in _SPELLINGS.items()}
# These are also the names of channels, so they count only where a unit is expected.
_SYMBOL = r"[pnuμmckMG]?(?:[AaVvNnSFHTCKgm]|Pa|Ω|s|bar|psi|rad|°[CF]|Nm)(?:\^?[23])?"
_PHYSICAL = re.compile(
    rf"(?!.?[sH]$|.?rad$){_SYMBOL}(?: ?[/*·. ] ?{_SYMBOL})*(?:[ _]?(?:rms|pp|pk))?"
)
_COMPOUND = re.compile(
    r"([hsyz])(real|imag)|(z)(re|im|img|mod|phz|mag)|(re|im)([hyz])|([egj])(stor|loss)"
    r"|(mag|phase|real|imag|gain)([a-dlrxyz])"
)
_LOGARITHM = re.compile(r"(?<![a-z])(?:log ?_?(10|2|e\b)?|lg|(ln))(?![a-z])")
_WORDS = {
    "phase": r"phase|phases|phs|phz|pha|ph|phi|theta|θ|vp|angle|c?ang|arg|fase|winkel|φ|相位|фаза",
    "real": r"re|real|realteil",
    "imag": r"im|img|imag|imaginary|imaginärteil",
    "aside": r"coh|coherence|delay|thd|distortion|tan|tand|tandelta|tanδ|tangent|temp|temperature",
    "storage": r"stor|storage|speichermodul",
    "loss": r"loss|verlustmodul",
    "frequency": r"freq\w*|fréq\w*|frecuencia|frekven\w+|частота|频率|周波数",
    "time": r"times?|timestamps?|datetime|elapsed|\w*zeit|temps|tiempo|tempo|tijd|tid|czas"
    r"|время|时间|時間",
    "magnitude": r"mag|magn|magnitudes?|amplitude|ampl?|gain|level|spl|betrag|pegel|modulus",
}
_WHOLE = {
    "time": r"t|tt|tvec|t vec|t axis|tout",
    "frequency": r"f|ff|fvec|f vec|f axis",
    "angular": r"w|omega|ω|wout",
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
    subject: tuple[str, ...] = ()
    """What the name says beyond role and unit: "va" in "mag(Va) [V]"."""
    base: float = 0.0
    """The base, if the name says that the values are logarithms."""

    @property
    def is_guess(self) -> bool:
        """Whether the role rests on one letter, as F does, which may as well be a force."""
        return len(self.name) == 1 and self.name.isascii() and not self.unit


@remembered(1024)
def unit_of(text: str) -> str | None:
    text = unicodedata.normalize("NFKC", text).strip(" ()[]{}<>\"'")
    text = re.sub(r"(?i)^([uμmkgt]) (?=hz$)|^(d) (?=b)", r"\1\2", text)
    if text.removeprefix("in ") in ("mHz", "mHZ"):
        return "mHz"
    text = text.lower().removeprefix("in ")
    return next((unit for unit, pattern in _UNITS.items() if pattern.fullmatch(text)), None)


def is_physical(unit: str) -> bool:
    """Whether a unit is that of a current, a force, a length or the like."""
    return _PHYSICAL.fullmatch(unicodedata.normalize("NFKC", unit)) is not None


def words_of(name: str) -> list[str]:
    spaced = re.sub(r"(?<=[A-Za-z][a-z])(?=[A-Z])", " ", name[:200])
    return re.findall(r"[^\W_]+|#", spaced.lower())


@remembered(1024)
def terms_of(name: str) -> list[str]:
    """The words of a name, with numbers and compounds taken apart: "Zreal2" is z, real, 2."""
    terms: list[str] = []
    for word in words_of(name):
        for term in re.findall(r"\d+|\D+", re.sub(r"^(re|im)(s\d\d)$", r"\1 \2", word)):
            compound = _COMPOUND.fullmatch(term)
            terms += filter(None, compound.groups()) if compound else term.split()
    return terms


@remembered(1024)
def label_of(name: str, written_unit: str = "") -> Label:
    """Understand "Time (ms)", "t/us", "freq_khz", "Phase in deg", "S21(REAL)" and the like."""
    name = " ".join(name.split())[:200]
    plain, base = _without_logarithm(name)
    stem, own = _split_unit(plain)
    written_unit = (written_unit.strip(" ()[]-") or own)[:40]
    unit, terms = unit_of(written_unit) or unit_of(own), terms_of(plain)
    role = _role_in_name(stem, written_unit)
    if written_unit and unit is None and re.search(r"/ ?[NV]\W*$", name):
        unit = "linear"
    if unit in SECONDS and _is_siemens(stem, written_unit, role):
        unit = "linear"
    role = _role_with_unit(role, stem, unit, written_unit)
    if unit is None and role == "phase":
        unit = next((u for u in map(unit_of, terms) if u in ("deg", "rad")), None)
    if unit is None and re.search(r"\|.+\||^abs\b", plain.lower()):
        unit = "linear"
    if unit is None and {"db", "spl"} & set(words_of(name)):
        unit = "db"
    if base and role not in ("frequency", "angular") and not _is_plainly_logarithm(name):
        base = 0.0
    if role in ("storage", "loss"):
        plain = _with_primes(plain)
    subject = _subject(" ".join(plain.rsplit(own, 1)) if unit_of(own) else plain)
    return Label(name or written_unit, role, unit, written_unit, subject, base)


def _role_in_name(stem: str, written_unit: str) -> str | None:
    terms, whole = terms_of(stem), " ".join(words_of(stem))
    if "loss" in terms and {"factor", "angle"} & {*terms}:
        return "aside" if "factor" in terms else "phase"
    role = next((r for r, names in _WHOLE.items() if re.fullmatch(names, whole)), None)
    for candidate, pattern in _WORDS.items():
        if role is None and any(re.fullmatch(pattern, term) for term in terms):
            role = candidate
    for part in ("real", "imag", "phase"):
        if any(re.fullmatch(_WORDS[part], word) for word in words_of(written_unit)[:1]):
            role = part
    marks = _with_primes(stem).strip().lower()
    if primes := re.fullmatch(
        r"-?(\w{1,12}) ?(['\u2032\u2019]{1,2}|[\"\u201d])([ _(].*|\d*)", marks
    ):
        is_first = primes[2] in "'\u2032\u2019"
        # Over time, x' and x'' are derivatives; only over frequency are they storage and loss.
        halves = ("real", "imag") if re.fullmatch(r"z\d*", primes[1]) else ("storage", "loss")
        role = halves[not is_first]
    return role


def _with_primes(name: str) -> str:
    """G'' for G_double_prime and Gpp."""
    name = re.sub(r"(?i)[ _]?(double[ _]?|d)prime|(?<=^[egj])pp\b", "''", name)
    return unicodedata.normalize("NFKC", re.sub(r"(?i)[ _]?prime|(?<=^[egj])p\b", "'", name))


def _role_with_unit(role: str | None, stem: str, unit: str | None, written: str) -> str | None:
    """A unit counts for more than a name."""
    if unit in SECONDS and (unit not in ("h", "d") or role == "x"):
        return role if role in ("phase", "aside") else "time"
    if unit in HERTZ or unit == "rad/sample":
        return "frequency"
    if unit in ("deg", "rad") and role in (None, "magnitude", "output"):
        return "phase"
    if unit == "index" and role in (None, "x", "time"):
        return "index"
    if role in ("time", "frequency", "index", "angular"):
        is_other = unit is None and len(stem.strip()) == 1 and is_physical(written)
        return None if unit in ("db", "linear") or is_other else role
    if unit == "db" and role in ("real", "imag"):
        return None
    # "Phase A (V)" is a voltage.
    is_voltage = role == "phase" and unit_of(written) in ("db", "linear") and _subject(stem)
    return None if is_voltage else role


def _is_siemens(stem: str, written_unit: str, role: str | None) -> bool:
    named = re.search(r"^\W*[ygb]\W*$|(admit|conduc|suscep)tance", stem.lower())
    return written_unit.endswith("S") and bool(named or role in ("real", "imag", "magnitude"))


def _subject(name: str) -> tuple[str, ...]:
    halves = ("phase", "real", "imag", "storage", "loss", "magnitude")
    said = "|".join([*(_WORDS[role] for role in halves), "abs|mod|part|of|db|deg|degrees|rad"])
    name = re.sub(r"(?<![\w)])-(?=\d)", " minus ", name)
    return tuple(term for term in terms_of(name) if not re.fullmatch(said, term))


def _without_logarithm(name: str) -> tuple[str, float]:
    """The name of the quantity in "log10(f/Hz)" or "Frequency Log(Hz)", and the base."""
    spaced = re.sub(r"(?i)^(log|lg|ln)(?=(f|freq|frequency|w|omega|z)(?![a-z]))", r"\1 ", name)
    match = _LOGARITHM.search(spaced.lower())
    if match is None or re.search(r"(?i)log\W*(scale|spac|sweep|step|axis)", name):
        return name, 0.0
    before, after = spaced[: match.start()], spaced[match.end() :].strip(" _")
    if not before.strip() and (argument := re.fullmatch(r"\((.+?)\)( ?\[.*\])?", after)):
        after = argument[1] + (argument[2] or "")
    base = math.e if match[2] or match[1] == "e" else float(match[1] or 10)
    return re.sub(r"\(\s*\)", "", before + after).strip(" _") or name, base


def _is_plainly_logarithm(name: str) -> bool:
    """Neither an analyser's "Log Mag", which is in dB, nor a logger's "Log time"."""
    return bool(
        re.match(r"(?i)log_?(10|2)|(log|lg|ln) ?[(|]|(log|lg|ln)[ _]?[a-z](?![a-z\d])", name)
    )


def _split_unit(name: str) -> tuple[str, str]:
    brackets = list(re.finditer(r"[(\[{<]([^()\[\]{}<>]*)[)\]}>]", name))
    for match in brackets:
        if unit_of(match[1]):
            return name[: match.start()] + name[match.end() :], match[1]
    # A lone letter is a name: h is more often a response than hours.
    if unit_of(name) and (len(name) > 1 or name in "s°") and name.lower() not in ("min", "max"):
        return "", name
    for match in re.finditer(r"\s+in\s+|\s*[/_,:-]\s*|\s+|(?<=[a-z]{2})(?=[mk]Hz|[A-Z])", name):
        stem, rest = name[: match.start()], name[match.end() :]
        # "30 deg" and "100 Hz" say which measurement this is.
        if "".join(words_of(stem)[-1:]).isdecimal() and unit_of(rest) not in ("db", "linear"):
            continue
        # The factor in "(x10 ms)" is part of the unit.
        if re.search(r"[(\[][^a-df-wyz()\[\]]*\d$", stem.lower()):
            continue
        is_current = rest in ("A", "a") and re.fullmatch(r"(?i)i|.*(current|strom)", stem)
        if is_current or (unit_of(rest) and (len(rest) > 1 or rest in "°V" or _names_time(stem))):
            return stem, rest
    if joined := re.fullmatch(r"(?i)(time|freq|mag|gain|phase|v(?=db))([a-z]+)(?:\(.*\))?", name):
        return (joined[1], joined[2]) if unit_of(joined[2]) else (name, "")
    if since := re.search(r"(?:^|[(\[])(\w+) (since|from|after)\b", name):
        return ("time", since[1]) if unit_of(since[1]) in SECONDS else (name, "")
    if brackets:
        return name[: brackets[-1].start()], brackets[-1][1]
    stem, *units = re.split(r"\s*/\s*|\s+in\s+", name, maxsplit=1)
    return (
        (stem, units[0]) if units and (_names_time(stem) or is_physical(units[0])) else (name, "")
    )


def _names_time(stem: str) -> bool:
    return any(re.fullmatch(f"t|{_WORDS['time']}", word) for word in words_of(stem))
