"""A run's options from a TOML file. Keys are the flags' names, with underscores."""

import dataclasses
import difflib
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from jaxprony._cli.settings import COMMON_GROUPS
from jaxprony._jobs.table import CONFIGURABLE

CONFIG_VERSION = 1
_LARGEST_BYTES = 1 << 24
_WANTED = {"int": "an integer", "float": "a number", "str": "text in quotes"}


def read_config(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            text = file.read(_LARGEST_BYTES + 1)
        if len(text) > _LARGEST_BYTES:
            raise ValueError("it is too large to be a config")
        return _checked(tomllib.loads(text.decode("utf-8-sig")))
    except UnicodeDecodeError:
        raise ValueError(f"{path}: a config is TOML text in UTF-8, and this is not") from None
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _checked(content: dict[str, Any]) -> dict[str, Any]:
    if (version := content.pop("version", CONFIG_VERSION)) != CONFIG_VERSION:
        raise ValueError(f"version is {version!r}, but this jaxprony reads {CONFIG_VERSION}")
    flags: dict[str, Mapping[str, Any]] = {"inputs": {"type": str, "nargs": "+"}}
    groups = [*(job.options for job in CONFIGURABLE), *COMMON_GROUPS.values()]
    flags |= {f.name: f.metadata for group in groups for f in dataclasses.fields(group)}
    values = {}
    for key, value in content.items():
        if isinstance(value, dict):
            raise ValueError(f"[{key}] is a table, but all keys belong at the top level")
        if (name := key.replace("-", "_")) not in flags:
            nearest = difflib.get_close_matches(name.lower(), [*flags, "version"], 1, 0)[0]
            raise ValueError(f"unknown key {key!r}: did you mean {nearest!r}?")
        if "nargs" in flags[name]:
            items = value if isinstance(value, list) else [value]
            values[name] = tuple(_converted(key, item, flags[name]) for item in items)
        else:
            values[name] = _converted(key, value, flags[name])
    return values


def _converted(key: str, value: Any, flag: Mapping[str, Any]) -> Any:
    """The value as the flag of the same name would have given it."""
    if "action" in flag:
        if not isinstance(value, bool):
            raise ValueError(f"{key} must be true or false, not {value!r}")
        return value
    if "choices" in flag and str(value).lower() not in flag["choices"]:
        raise ValueError(f"{key} must be one of {', '.join(flag['choices'])}, not {value!r}")
    try:
        if type(value) not in (str, int, float):
            raise ValueError
        return flag["type"](str(value).lower() if "choices" in flag else str(value))
    except ValueError:
        number, *words = flag["type"].__name__.split()
        raise ValueError(
            f"{key} must be {' '.join([_WANTED[number], *words])}, not {value!r}"
        ) from None
