"""A model as plain arrays, and several models as one."""

from collections.abc import Mapping, Sequence

import numpy as np

from jaxprony._model import model_methods
from jaxprony._model.model import Model


def to_arrays(model: Model) -> dict[str, np.ndarray]:
    """Everything that defines `model`, with the batch axes in front of every array.

    - `sections`: real models, (..., ceil(na / 2), 3): each section 1 + a1/z + a2/z^2 as
      (1 + a1 + a2, 1 - a1 + a2, 1 - a2). Complex models, (..., na): the poles.
    - `numerator`: (..., nb + 1), in the orthonormal basis of those sections.
    - `na`, `fs`, `delay`, `is_analog`: one value for each member.
    """
    scalars = {"na": model.na, "fs": model.fs, "delay": model.delay, "is_analog": model.is_analog}
    return {
        "sections": np.asarray(model._sections),
        "numerator": np.asarray(model._numerator),
        **{name: np.broadcast_to(value, model.shape).copy() for name, value in scalars.items()},
    }


def from_arrays(arrays: Mapping[str, np.ndarray]) -> Model:
    rates = np.unique(arrays["fs"])
    return Model._of(
        arrays["sections"],
        arrays["numerator"],
        int(np.max(arrays["na"])),
        float(rates[0]) if len(rates) == 1 else arrays["fs"],
        arrays["delay"],
        bool(np.any(arrays["is_analog"])),
    )


def concatenate(models: Sequence[Model]) -> Model:
    """Join models along their first axis. Lower degrees gain poles and zeros that cancel."""
    if len({model.is_analog for model in models}) > 1:
        raise ValueError("analog and digital models cannot share one batch")
    na = max(model.na for model in models)
    # An analog model needs a zero for each pole it gains; a digital one has it at the origin.
    nb = max(model.nb + (na - model.na) * model.is_analog for model in models)
    is_complex = any(np.iscomplexobj(model._numerator) for model in models)
    parts = [to_arrays(_at_degrees(model, nb, na, is_complex)) for model in models]
    return from_arrays({name: np.concatenate([part[name] for part in parts]) for name in parts[0]})


def _at_degrees(model: Model, nb: int, na: int, is_complex: bool) -> Model:
    if (model.nb, model.na, np.iscomplexobj(model._numerator)) == (nb, na, is_complex):
        return model
    sections, numerator = model._map(model_methods.padded, nb=nb, na_new=na, is_complex=is_complex)
    return model._replace(_sections=sections, _numerator=numerator, na=na)
