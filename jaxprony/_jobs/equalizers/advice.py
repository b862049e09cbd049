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
        "equalizers leave a step at the edge of their range, miss a crossover beyond it, or cost "
        "over 20 dB of preamp",
        "Against a step, fix the level (offset_db, --level). No band goes on falling, so give a "
        "crossover a high-pass or low-pass filter of its own, and correct to flat. Against a deep "
        "preamp, leave out what the device cannot play, or set --max-boost-db.",
    ),
}
