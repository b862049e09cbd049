"""What each concern means for a network, and what to try."""

from jaxprony._concerns import Advice, Advisory, Concern


def advisory(what: str, error_db: float | None) -> Advisory:
    """`what` is counted: networks, or their entries."""
    missed = "came to the highest order allowed" if error_db is None else f"miss {error_db=:g}"
    return {
        Concern.PEAK: Advice(
            f"{what} rise more than 6 dB above their data's peak", "Try a passive model."
        ),
        Concern.POOR_FIT: Advice(
            f"{what} leave much of their data unexplained",
            'Try a higher order or "auto", and for a long line delay="auto" (--delay auto).',
        ),
        Concern.UNDETERMINED: Advice(
            f"{what} have a response at 0 Hz that their data does not fix",
            "That matters if a simulation biases them. Add lower frequencies, or a sample at 0 Hz.",
        ),
        Concern.ORDER_LIMIT: Advice(f"{what} {missed}"),
    }
