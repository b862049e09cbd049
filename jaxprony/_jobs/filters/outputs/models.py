"""Models as the `model_` arrays of a piece. Each member is stored at its own degrees."""

import collections
from collections.abc import Iterable, Sequence

import numpy as np

from jaxprony._model import stored
from jaxprony._model.model import Model
from jaxprony._store.folder import Piece

_NAMES = ("sections", "numerator", "na", "fs", "delay", "is_analog")
KEYS = ("nb", *(f"model_{name}" for name in _NAMES))


def keys_of(prefix: str) -> list[str]:
    """Those of a second model of the same degrees, which has its own sections and numerator."""
    return list(dict.fromkeys([*KEYS, f"{prefix}_sections", f"{prefix}_numerator"]))


def as_unforced(piece: Piece) -> Piece:
    """With the part of a plant's output that its input does not explain."""
    own = {"model_numerator": piece["unforced_numerator"]}
    return piece | own | {"nb": np.maximum(piece["nb"], piece["model_na"])}


def pack(models: Sequence[Model]) -> Piece:
    """Batches that are all real or all complex, with zeros after the shorter rows."""
    parts = [stored.to_arrays(model) for model in models]
    return {f"model_{name}": _stack([part[name] for part in parts]) for name in _NAMES}


def _stack(batches: list[np.ndarray]) -> np.ndarray:
    largest = np.max([batch.shape for batch in batches], axis=0)
    missing = [[(0, 0), *((0, n) for n in (largest - batch.shape)[1:])] for batch in batches]
    return np.concatenate([np.pad(*pair) for pair in zip(batches, missing, strict=True)])


def unpack(pieces: Iterable[Piece], prefix: str = "model") -> Model:
    """All members as one model. Those of one degree are padded together, in one compiled call."""
    groups, first = collections.defaultdict(list), 0
    for piece in pieces:
        piece = piece | {f"model_{name}": piece[f"{prefix}_{name}"] for name in _NAMES[:2]}
        is_complex = np.iscomplexobj(piece["model_numerator"])
        for nb, na in np.unique(np.c_[piece["nb"], piece["model_na"]], axis=0).tolist():
            rows = np.flatnonzero((piece["nb"] == nb) & (piece["model_na"] == na))
            arrays = {name: piece[f"model_{name}"][rows] for name in _NAMES}
            arrays["sections"] = arrays["sections"][:, : na if is_complex else (na + 1) // 2]
            arrays["numerator"] = arrays["numerator"][:, : nb + 1]
            groups[nb, na, is_complex].append((first + rows, stored.from_arrays(arrays)))
        first += len(piece["nb"])
    positions = np.concatenate([rows for group in groups.values() for rows, _ in group])
    joined = [stored.concatenate([model for _, model in group]) for group in groups.values()]
    return stored.concatenate(joined)[np.argsort(positions)]
