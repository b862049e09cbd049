"""The public interface as plain data, to compare one release's with another's.

`python -m tests.interface` prints that of the installed release.
"""

import argparse
import enum
import inspect
import json
from unittest import mock

import jaxprony as jp
from jaxprony._cli import arguments, settings
from jaxprony._jobs.filters.options import FitOptions


def _parameters(call):
    return [
        f"{one.kind.name} {one.name}" + f"={one.default!r}" * (one.default is not one.empty)
        for one in inspect.signature(call).parameters.values()
    ]


def _describe(name, value):
    """Pairs of a name and its parameters, or None. Results' classes are followed."""
    if isinstance(value, enum.EnumType):
        yield from ((f"{name}.{one.name}={one.value}", None) for one in value)
    elif inspect.isclass(value):
        if name in jp.__all__ and not issubclass(value, Warning):
            yield name, _parameters(value)
        own = [base for base in value.__mro__ if base.__module__.startswith("jaxprony")]
        members = {key for base in own for key in [*vars(base), *inspect.get_annotations(base)]}
        for key in sorted(members | set(getattr(value, "_fields", ()))):
            if key == "__getitem__" or not key.startswith("_"):
                yield from _describe(f"{name}.{key}", getattr(value, key, None))
    elif inspect.isfunction(value) or inspect.ismethod(value):
        yield name, _parameters(value)
        result = inspect.signature(value).return_annotation
        if inspect.isclass(result) and result.__module__.startswith("jaxprony"):
            yield from _describe(result.__name__, result)
    else:
        yield name, None


def calls():
    found = {}
    for prefix, module in {"": jp, "matlab.": jp.matlab, "plot.": jp.plot}.items():
        for name in module.__all__:
            found.update(_describe(prefix + name, getattr(module, name)))
    return found


def flags():
    """Each flag of each command, with its number of values and its choices."""
    with mock.patch.object(argparse.ArgumentParser, "parse_known_args", autospec=True) as parse:
        parse.return_value = argparse.Namespace(), []
        arguments.parse([])
    commands = next(x for x in parse.call_args.args[0]._actions if x.dest == "command").choices
    return {
        f"{command} {flag}": [action.nargs, *(action.choices or ())]
        for command, parser in commands.items()
        for action in parser._actions
        for flag in action.option_strings or [action.dest]
    }


def defaults():
    """Those of the flags and config keys."""
    found = (group.__dataclass_fields__ for group in (FitOptions, *settings.COMMON_GROUPS.values()))
    return {name: repr(field.default) for fields in found for name, field in fields.items()}


if __name__ == "__main__":
    parts = {part.__name__: part() for part in (calls, flags, defaults)}
    lines = {
        k: (f"  {json.dumps(x)}: {json.dumps(y)}" for x, y in v.items()) for k, v in parts.items()
    }
    print(
        "{" + ",".join(f'\n "{k}": {{\n' + ",\n".join(v) + "\n }" for k, v in lines.items()) + "\n}"
    )
