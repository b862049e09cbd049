"""Fits as the arrays of a piece."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxprony._jobs.filters.fit_result import Fit
from jaxprony._jobs.filters.outputs import models, stored
from jaxprony._store.schema import Piece


def of_fits(fits: Sequence[Fit], sections: Sequence[tuple[np.ndarray, np.ndarray]]) -> Piece:
    """Each fit has one batch axis. Its `sections` come with the members that they miss."""

    def column(value_of: Any) -> np.ndarray:
        return np.concatenate([np.broadcast_to(value_of(fit), fit.model.shape) for fit in fits])

    is_analog = fits[0].model.is_analog
    cascades, misses = zip(*sections, strict=True)
    return {
        "status": column(lambda fit: fit.status),
        "concerns": column(lambda fit: fit.concerns),
        "error_db": column(lambda fit: fit.error_db),
        "rms_db": column(lambda fit: np.nan if fit.rms_db is None else fit.rms_db),
        "peak_db": column(lambda fit: np.nan if fit.peak_db is None else fit.peak_db),
        "steps": column(lambda fit: fit.steps),
        "nb": column(lambda fit: fit.model.nb),
        "na": column(lambda fit: fit.model.na),
        "fs": column(lambda fit: np.nan if is_analog else fit.model.fs),
        "delay": column(lambda fit: fit.model.delay),
        "num_sections": np.concatenate([np.full(len(sos), sos.shape[1]) for sos in cascades]),
        "sos": stored.stack_sections(cascades, is_analog),
        "sos_misses": np.concatenate(misses),
        **models.pack([fit.model for fit in fits]),
    }
