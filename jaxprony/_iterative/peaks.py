"""`Fit.peak_db` for a model that no iterative fit has returned."""

from typing import Any

import jax

from jaxprony._checks import Array
from jaxprony._iterative import calling, gains, member
from jaxprony._model.model import Model
from jaxprony._model.sections import as_sections
from jaxprony._targets import Target


def peak_db(model: Model, target: Target) -> Array:
    """Each member's highest gain at any frequency, in dB above that of its data."""
    return calling.describe(target, model.nb, model.na, None, False, model).map(_of_member)


def _of_member(*, setting: member.Setting, **arrays: Any) -> jax.Array:
    posed, given = member.read_arrays(setting, arrays)
    assert given is not None
    sections, data = as_sections(given.sections, setting.form.na), posed.problem.channels.peak
    return gains.peaks_db(sections, given.numerators, data, setting.form.is_analog)[0]
