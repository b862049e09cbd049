import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxprony as jp
from jaxprony._jobs.equalizers import bands, terms
from jaxprony._jobs.filters.search.posing import Raw
from tests.audio.cookbook import bands_of, bumps, level_of_bands, room
from tests.truth import directional_difference

FS, F = 48000, np.geomspace(20, 10000, 256)
EVERYWHERE = np.r_[0, np.geomspace(1, FS / 2, 20000)]


def fit(curves, filters=10, weights=None, **options):
    target = jp.MagnitudeResponse(10 ** (np.asarray(curves) / 20), F, fs=FS, weights=weights)
    return jp.fit_equalizer(target, filters, **options)


@pytest.mark.newest
def test_the_fields_are_the_cookbooks_bands_and_the_model():
    curves = 80 + bumps(0, 6, F)
    found = fit(curves.reshape(2, 3, -1))
    assert isinstance(found, jp.Fit) and found.kinds.shape == found.q.shape == (2, 3, 10)
    for index, curve in zip(np.ndindex(2, 3), curves, strict=True):
        eq = found[index]
        everywhere = level_of_bands(bands_of(eq), EVERYWHERE, FS)
        model = 20 * np.log10(abs(eq.model.frequency_response(EVERYWHERE)))
        np.testing.assert_allclose(model, everywhere + eq.offset_db, atol=1e-5)
        error = level_of_bands(bands_of(eq), F, FS) + eq.offset_db - curve
        assert eq.rms_db == pytest.approx(np.sqrt(np.mean(error**2))) and eq.rms_db < 0.2
        # Bands that only cut need no preamp.
        assert -1e-3 < max(everywhere.max(), 0) + eq.preamp_db < 1e-6
        assert eq.peak_db == pytest.approx(model.max() - curve.max(), abs=1e-3)


@pytest.mark.newest
def test_known_bands_come_back_and_the_rest_stay_idle():
    true = [("low_shelf", 300, 5.5, 0.7), ("peak", 1200, -4, 3), ("peak", 5000, 7, 4)]
    found = fit([level_of_bands(true, F, FS) - 3, 0 * F + 12])
    assert list(found.kinds[0, :3]) == [band[0] for band in true]
    numbers = np.c_[found.frequency[0], found.gain_db[0], found.q[0]]
    np.testing.assert_allclose(numbers[:3], [band[1:] for band in true], rtol=1e-3)
    np.testing.assert_allclose(found.offset_db, [-3, 12], atol=1e-3)
    assert not found.gain_db[0, 3:].any() and not found.gain_db[1].any()


def test_a_shelf_seldom_comes_back_as_several_peaks():
    random = np.random.default_rng(3)

    def band(kind, f, q):
        gain = random.choice([-1, 1]) * random.uniform(2, 8)
        return kind, random.uniform(*f), gain, random.uniform(*q)

    shelves = [("low_shelf", (60, 300), (0.5, 0.7)), ("high_shelf", (2000, 8000), (0.5, 0.7))]
    peaks = [("peak", (400, 900), (1, 5)), ("peak", (1500, 5000), (1, 5))]
    curves = [level_of_bands([band(*x) for x in [y, *peaks]], F, FS) for y in shelves * 10]
    found = fit(curves)
    assert found.rms_db.max() < 0.01
    assert np.mean(np.count_nonzero(found.gain_db, axis=1) == 3) >= 0.85


def test_separate_narrow_peaks_all_get_their_full_gain():
    true = [("peak", f, (-1) ** k * 12, 5) for k, f in enumerate(np.geomspace(30, 8000, 10))]
    curve = level_of_bands(true, F, FS) + 0.3 * np.random.default_rng(0).normal(size=256)
    np.testing.assert_allclose(fit(curve).gain_db, [band[2] for band in true], atol=0.6)


def test_neither_the_overall_level_nor_one_more_band_does_harm():
    curves = np.array([room(seed, F / 4) for seed in range(16)]) + bumps(4, 16, F)
    found = fit(curves)
    assert np.mean(abs(fit(curves + 94).rms_db - found.rms_db) < 0.01) >= 0.95
    assert (found.rms_db < 1.1 * fit(curves, 9).rms_db).all()


def test_a_given_level_is_kept_and_the_bands_make_up_for_it():
    true = [("low_shelf", 300, 5, 0.7), ("peak", 1200, -4, 3)]
    curve = level_of_bands(true, F, FS) + 80
    found = fit([curve, curve], offset_db=[80, 82])
    assert found.offset_db.tolist() == [80, 82] and np.count_nonzero(found.gain_db[0]) == 2
    for index, offset in enumerate([80, 82]):
        error = level_of_bands(bands_of(found[index]), F, FS) + offset - curve
        assert found.rms_db[index] == pytest.approx(np.sqrt(np.mean(error**2)), abs=1e-6)
        assert found.rms_db[index] < 0.05


@pytest.mark.parametrize(("offset_db", "words"), [(np.nan, "finite"), ([1, 2, 3], "the batch")])
def test_a_level_that_cannot_be_is_refused(offset_db, words):
    with pytest.raises(ValueError, match=f"offset_db.*{words}"):
        fit(bumps(0, 2, F), offset_db=offset_db)


def test_a_curve_that_ends_on_a_crossovers_flank_is_a_concern():
    high_pass = -20 * np.log10(1 + (2000 / F) ** 4)
    with pytest.warns(jp.ConcernWarning, match="crossover"):
        found = fit([high_pass, bumps(0, 1, F)[0]], weights=np.tile(F > 700, (2, 1)) * 1.0)
    assert (found.concerns & jp.Concern.OUTSIDE_RANGE).tolist() == [jp.Concern.OUTSIDE_RANGE, 0]


def test_headphones_with_bands_that_all_work_and_do_not_cancel(data):
    tables = [np.loadtxt(x, delimiter=",", skiprows=1) for x in data.glob("curves/headphone_*")]
    found = fit([np.interp(np.log(F), np.log(table[:, 0]), table[:, 1]) for table in tables])
    assert found.rms_db.mean() <= 0.2
    assert abs(found.gain_db).min() > 0.3
    for index in range(len(tables)):
        levels = [level_of_bands([band], F, FS) for band in bands_of(found[index])]
        for one, other in itertools.combinations(levels, 2):
            assert np.linalg.norm(one + other) > 0.5 * max(map(np.linalg.norm, (one, other)))


@pytest.mark.parametrize("boost", [0, 2.5])
def test_bounds_hold_at_every_frequency(boost):
    limits = {"max_gain_db": 6, "q_range": (1, 3), "frequency_range": (50, 5000)}
    found = fit(1.5 * bumps(1, 12, F), 5, max_boost_db=boost, shelves=False, **limits)
    assert found.ok.all() and (found.kinds == "peak").all()
    for values, low, high in (
        (found.gain_db, -6, boost),
        (found.q, 1, 3),
        (found.frequency, 50, 5e3),
    ):
        assert low - 1e-9 <= values.min() and values.max() <= high + 1e-9
    highest = [level_of_bands(bands_of(found[k]), EVERYWHERE, FS).max() for k in range(12)]
    assert boost - 0.05 < max(highest) <= boost + 1e-6


def test_bad_curves_spoil_no_other_and_weight_0_hides_a_sample():
    curves, weights = bumps(2, 4, F), np.ones((4, 256))
    clean = fit(curves, weights=weights)
    curves[1, 9], curves[2, 100:110], weights[2, 100:110], curves[3] = np.nan, np.nan, 0, -np.inf
    found = fit(curves, weights=weights)
    assert list(found.ok) == [True, False, True, False]
    np.testing.assert_array_equal(found.gain_db[0], clean.gain_db[0])
    assert found.rms_db[2] < 0.2 and not found.gain_db[1].any()
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(found))


def test_single_precision_loses_little():
    curves = bumps(3, 8, F)
    single = fit(curves.astype(np.float32))
    assert single.gain_db.dtype == np.float32
    assert single.rms_db.mean() < fit(curves).rms_db.mean() + 0.02


@pytest.mark.usefixtures("x64")
def test_the_closed_forms_are_the_objectives_derivatives():
    raw = Raw(10 ** (bumps(4, 1, F)[0] / 20), None, None, F, np.float64(FS), None)
    bounds = terms.Bounds(*map(np.array, (20.0, 9.0, (0.2, 6.0))), None)
    angles, kinds = np.random.default_rng(0).normal(size=(5, 3)) / 2, np.array([0, 1, 2, 0, 3])

    @jax.jit
    def both(angles):
        task = jnp.array(kinds), terms.clean(raw, bounds, None).curve
        point = bands.evaluate(angles, *task, True)
        hessian = jax.jacfwd(bands.gradient)(angles, task).reshape(15, 15)
        theirs = *jax.value_and_grad(bands.objective)(angles, task), hessian
        return (point.value, point.grad, point.hessian), theirs

    for ours, theirs in zip(*both(angles), strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-9 * abs(theirs).max())


@pytest.mark.usefixtures("x64")
def test_gradients_match_differences():
    def score(curves):
        eq = jp.fit_equalizer(jp.MagnitudeResponse(10 ** (curves / 20), F, fs=FS), 3)
        parts = eq.gain_db, jnp.log(eq.frequency), eq.q, eq.offset_db, eq.preamp_db, eq.rms_db
        return sum(map(jnp.sum, parts))

    curves, way = bumps(5, 2, F), bumps(6, 2, F)
    slope = np.sum(jax.jit(jax.grad(score))(curves) * way)
    assert slope == pytest.approx(float(directional_difference(score, curves, way, 1e-6)), rel=1e-5)


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"q_range": (3, 1)}, "q_range must be the lowest Q"),
        ({"max_gain_db": -3}, "max_gain_db"),
        ({"max_boost_db": -1}, "max_boost_db must be 0 or more"),
        ({"frequency_range": (20, 15000)}, "beyond the data: keep it within 20 to 10000"),
        ({"frequency_range": (20, 30000)}, "half the rate"),
        ({"filters": 0}, "filters"),
        ({"filters": 90}, "too many"),
    ],
)
def test_impossible_bounds_say_what_to_change(options, named):
    with pytest.raises(ValueError, match=named):
        fit(0 * F, **options)


def test_a_record_is_pointed_to_its_magnitudes():
    with pytest.raises(TypeError, match="from_impulse"):
        jp.fit_equalizer(jp.ImpulseResponse([1, 0.5]), 1)
