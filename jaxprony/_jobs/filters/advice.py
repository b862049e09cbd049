"""What each concern means for a filter, and what to try."""

from jaxprony._concerns import Advice, Advisory, Concern

_HIGHER_ORDER = "a higher order"
_DELAY = 'delay="auto" (--delay auto)'
_MAGNITUDE = "if only the level matters a MagnitudeResponse (--kind magnitude)"
_POOR = "fits leave much of their data unexplained"

_ANY = {
    Concern.PEAK: Advice(
        "filters rise more than 6 dB above their data's peak",
        "That is right for a true resonance. If you know of none, try a lower order, or data that "
        "covers the peak.",
    ),
    Concern.POOR_FIT: Advice(_POOR, f"Try {_HIGHER_ORDER}, or smooth the curve."),
    Concern.UNDETERMINED: Advice(
        "fits explain no more than they would of noise", "Check that these are the right samples."
    ),
    Concern.ORDER_LIMIT: Advice("fits came to the highest order allowed (--max-order sets it)"),
}
_WITH_PHASE = _ANY | {
    Concern.POOR_FIT: Advice(
        _POOR,
        f"No stable filter follows a phase that is too early or much too late. Try {_DELAY}, "
        f"{_HIGHER_ORDER}, or {_MAGNITUDE}.",
    )
}
_BY_KIND = {
    "frequency": _WITH_PHASE,
    "analog": _ANY | {Concern.POOR_FIT: Advice(_POOR, f"Try {_DELAY}, or {_HIGHER_ORDER}.")},
    "impulse": _ANY
    | {Concern.POOR_FIT: Advice(_POOR, f"Try {_DELAY}, {_HIGHER_ORDER}, or {_MAGNITUDE}.")},
    "input-output": _ANY
    | {
        Concern.POOR_FIT: Advice(
            _POOR,
            f"Try offset=True (--offset), {_DELAY} or {_HIGHER_ORDER}. If none helps, the plant "
            "may not be linear, or may have another input.",
        ),
        Concern.UNDETERMINED: Advice(
            "plants have a gain or a dead time that the record does not fix",
            "Record from before the input moves until the output has settled, or lower the order. "
            "Several inputs must each move, and not as copies of each other.",
        ),
    },
}


def advisory(kind: str) -> Advisory:
    """For a kind of target."""
    return _BY_KIND.get(kind, _ANY)
