import numpy as np
import pytest

import jaxprony as jp
from jaxprony._jobs.filters.command import windows
from jaxprony._jobs.filters.command.fitter import FilterFitter
from jaxprony._jobs.filters.options import FitOptions
from jaxprony._jobs.piece_plan import Input
from jaxprony._readers import ReadOptions


def arranged(inputs, **options):
    fitter = FilterFitter(FitOptions(**options), ReadOptions())
    fitter.arrange(inputs)
    return fitter.plan, fitter.buckets


def an_input(shape, length, name="", is_complex=False):
    details = {"scale": None, "complex": is_complex, "has_places": False}
    return Input(f"{shape} {length} {name}", "", None, "", "impulse", shape, length, None, details)


@pytest.mark.parametrize("across", [None, "last-axis", "file", "all"])
def test_pieces_cover_each_member_once_and_split_no_group(across):
    rng = np.random.default_rng(0)
    sharing = {"shared_poles": True, "share_across": across} if across else {}
    for files in rng.integers(1, 12, 30):
        shapes = [tuple(rng.integers(1, 15, rng.integers(3)).tolist()) for _ in range(files)]
        inputs = [an_input(shape, int(rng.integers(20, 9000))) for shape in shapes]
        plan, buckets = arranged(inputs, order=4, **sharing)
        pieces = [plan.piece(index) for index in range(len(plan.piece_starts))]
        assert all(pieces) and [i for piece in pieces for i in piece] == list(range(plan.count))
        for one, start, stop in (span for piece in pieces for span in plan.spans(piece)):
            bucket = buckets[one.name]
            assert bucket.length == one.length or (bucket.is_padded and bucket.length > one.length)
            assert across == "all" or start % bucket.sharing == stop % bucket.sharing == 0
        assert across != "all" or len(pieces) == 1


def test_real_and_complex_members_never_share_a_piece():
    inputs = [an_input((2,), 64, flag, bool(flag)) for flag in (0, 0, 1, 0)]
    assert arranged(inputs, order=4)[0].piece_starts == [0, 4, 6]


def test_many_lengths_share_few_programs():
    inputs = [an_input((), window) for window in range(100, 60_000, 97)]
    buckets = arranged(inputs, order=4)[1]
    assert len({buckets[one.name] for one in inputs}) <= 4
    assert all(buckets[one.name].length <= max(4 * one.length, 1024) for one in inputs)


def test_pieces_do_not_grow_with_the_batch():
    plans = [arranged([an_input((n,), 256)], order=16)[0] for n in (10**5, 10**7)]
    assert len(plans[0].piece(0)) == len(plans[1].piece(0)) <= 4096


def test_samples_past_the_end_of_a_record_are_unknown():
    h = np.array([[1.0, 2, 3, 4, 5, 6], [0, 0, 0, 0, 0, 9]])
    window = windows.make_window(jp.ImpulseResponse(h), 0, FitOptions(order=1, length=4))
    assert window.start.tolist() == [0, 3]
    assert window.values.tolist() == [[1, 2, 3, 4], [0, 0, 9, 0]]
    assert window.weights.tolist() == [[1, 1, 1, 1], [1, 1, 1, 0]]


def test_resampling_follows_level_and_phase():
    def response(f):
        return f**-0.5 * np.exp(-0.02j * f)

    f = np.linspace(1000, 0, 101)
    target = jp.FrequencyResponse(response(np.maximum(f, 1))[None], f, fs=2000)
    window = windows.make_window(target, 0, FitOptions(order=1, points=9, weights="relative"))
    np.testing.assert_allclose(window.given[0], np.geomspace(10, 1000, 9))
    np.testing.assert_allclose(window.values, response(window.given))
    np.testing.assert_allclose(window.weights, window.given / 10)
