"""What each concern means for an equalizer, and what to try."""

from jaxprony._concerns import Advice, Advisory, Concern

EQUALIZERS: Advisory = {
    Concern.PEAK: Advice(
        "filters rise more than 6 dB above their data's peak",
        "Set max_boost_db (--max-boost-db), or do without shelves.",
    ),
    Concern.POOR_FIT: Advice(
        "equalizers stay far from their curve",
        "Try more filters, wider bounds, a narrower range of frequencies, or a smoother curve.",
    ),
}
