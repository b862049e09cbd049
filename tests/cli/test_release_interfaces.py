"""What a release offered must work in every later one. Each wrote its own interface.json."""

import json
from pathlib import Path

import pytest

from jaxprony._jobs.filters.options import FitOptions
from jaxprony._readers import ReadOptions
from tests import interface

# For each release, the defaults that have changed since. The search for an order used to stop.
CHANGED_DEFAULTS = {"release_0_1": {"max_order": "None"}, "release_0_2": {}}

every_release = pytest.mark.parametrize("release", CHANGED_DEFAULTS)


def offered(release, part):
    return json.loads((Path(__file__).parents[1] / release / "interface.json").read_text())[part]


@every_release
def test_every_name_and_argument_is_still_there(release):
    now, calls = interface.calls(), offered(release, "calls")
    assert calls.keys() - now.keys() == set()
    for name, then in calls.items():
        if then is None:
            continue
        placed = [one for one in then if not one.startswith(("KEYWORD_ONLY", "VAR_KEYWORD"))]
        assert now[name][: len(placed)] == placed, name
        # An argument that was required may have gained a default.
        assert set(then) <= {*now[name], *(one.partition("=")[0] for one in now[name])}, name
        assert all("=" in one for one in set(now[name]) - set(then)), name


@every_release
def test_every_flag_and_choice_is_still_there(release):
    now = interface.flags()
    # The files of `modes` were one and then any more, which is the same as one or more.
    assert now["modes inputs"] == ["+"]
    now |= {"modes file": [None], "modes inputs": ["*"]}
    for flag, (count, *choices) in offered(release, "flags").items():
        assert now[flag][0] == count, flag
        for choice in set(choices) - set(now[flag][1:]):  # The option itself must then take it.
            assert not now[flag][1:], flag
            ReadOptions(**{flag.partition("--")[2].replace("-", "_"): choice})


@every_release
def test_every_default_is_still_there(release):
    then = offered(release, "defaults") | CHANGED_DEFAULTS[release]
    assert then.items() <= interface.defaults().items()


def test_the_first_default_of_max_order_is_still_taken_anywhere():
    assert FitOptions(order=4, max_order=32).degrees == (4, 4)
