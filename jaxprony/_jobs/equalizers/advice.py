"""What each concern means for an equalizer, and what to try."""

from jaxprony._concerns import Advice, Advisory, Concern

EQUALIZERS: Advisory = {
    Concern.PEAK: Advice(
        "filters rise more than 6 dB above their data's peak",
        "Set max_boost_db (--max-boost-db), or do without shelves.",
    ),
    Concern.POOR_FIT: Advice(
        "equalizers stay far from their curve",
        "Try more filters, wider bounds, a narrower range of frequencies, or a smoother curve. "
        "Curves in one file share their level, so give unrelated ones a file each.",
    ),
    Concern.OUTSIDE_RANGE: Advice(
        "equalizers leave a step at the edge of their range, or miss a crossover beyond it",
        "Fix the level (offset_db, --level), or widen the range. No band goes on falling: play a "
        "crossover through a high-pass or low-pass filter of its own, and correct to flat.",
    ),
}
