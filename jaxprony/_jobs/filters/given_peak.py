"""`Fit.peak_db` for a model that no iterative fit has returned."""

import jax

from jaxprony._arrays import AnyArray
from jaxprony._batch import Chunk
from jaxprony._jobs.filters import calls
from jaxprony._jobs.filters.search import gains
from jaxprony._jobs.filters.search.subject import Inputs, Setting, read
from jaxprony._model.model import Model
from jaxprony._model.sections import as_sections
from jaxprony._solver.layouts import Work
from jaxprony._solver.runner import Runner
from jaxprony._targets import Target


def peak_db(model: Model, target: Target) -> AnyArray:
    """Each member's highest gain at any frequency, in dB above that of its data."""
    return calls.describe(target, model.nb, model.na, None, False, model).map(_of_chunk)


def _of_chunk(chunk: Chunk, inputs: Inputs, *, setting: Setting) -> jax.Array:
    run = Runner.of(chunk, Work("products", 8 * setting.member_size))
    return run.each(_of_member, inputs, setting=setting)


def _of_member(inputs: Inputs, *, setting: Setting) -> jax.Array:
    posed, given = read(inputs, setting)
    assert given is not None
    sections, data = as_sections(given.sections, setting.form.na), posed.problem.channels.peak
    return gains.peaks_db(sections, given.numerators, data, setting.form.is_analog)[0]
