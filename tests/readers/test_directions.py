"""Where each response comes from, and that JAX takes no notice of it."""

import pickle

import h5py
import jax
import numpy as np
import pytest

import jaxprony as jp

H = np.random.default_rng(0).uniform(0.5, 0.7, (3, 2, 1)) ** np.arange(50)
ANGLES = np.array([[0, 0], [90, 0], [315, 45.0]])
SPHERICAL = np.c_[ANGLES, np.ones(3)]
IMPULSES = {"Data.IR": H, "Data.SamplingRate": [48000]}
SPECTRA = {"Data.Real": H, "Data.Imag": -H, "N": np.arange(1, 51.0)}
SECTIONS = {"Data.SOS": np.tile([1, 0, 0, 1, 0.5, 0], (3, 2, 1)), "Data.SamplingRate": [48000]}


@pytest.fixture
def head(tmp_path):
    def read(variables=IMPULSES, sources=SPHERICAL, system="spherical", **options):
        with h5py.File(tmp_path / "a.sofa", "w") as file:
            file.update(variables | {"SourcePosition": sources})
            file["SourcePosition"].attrs["Type"] = system
        return jp.read(tmp_path / "a.sofa", **options)

    return read


@pytest.mark.parametrize(
    "variables, options",
    [
        (IMPULSES, {}),
        (IMPULSES, {"kind": "magnitude"}),
        (IMPULSES | {"Data.Delay": [[0, 2]]}, {}),
        (IMPULSES | {"Data.IR": np.stack([H, H], axis=-1)}, {}),
        (SECTIONS, {}),
        (SPECTRA, {"fs": 100}),
        (SPECTRA, {"fs": 100, "kind": "magnitude"}),
        (SPECTRA, {"kind": "analog"}),
    ],
)
def test_each_measurement_has_its_direction(head, variables, options):
    np.testing.assert_array_equal(head(variables, **options).directions, ANGLES)


def test_cartesian_positions(head):
    target = head(sources=[[2, 0, 0], [0, 1, 0], [1, -1, 2**0.5]], system="cartesian")
    np.testing.assert_allclose(target.directions, ANGLES, atol=1e-8)


def test_chosen_responses_keep_their_own(head):
    target = head(columns=[5, 0, 2, 3])
    np.testing.assert_array_equal(target.h, H[[2, 0, 1, 1], [1, 0, 0, 1]])
    np.testing.assert_array_equal(target.directions, ANGLES[[2, 0, 1, 1]])


def test_other_targets_have_none(head):
    f = np.arange(50)
    others = [
        *(head(columns=[3]), head(sources=SPHERICAL * np.nan), head(input_from=0)),
        *(jp.ImpulseResponse(H), jp.InputOutput(H, H), jp.AnalogResponse(H, f)),
        *(jp.FrequencyResponse(H, f, fs=100), jp.MagnitudeResponse(abs(H), f, fs=100)),
    ]
    assert [one.directions for one in others] == [None] * 8


def test_the_example_is_loudest_in_the_ear_that_faces_the_source():
    target = jp.kemar()
    azimuth, elevation = np.radians(target.directions).T
    leftward, energy = np.sin(azimuth) * np.cos(elevation), np.sum(target.h**2, axis=-1)
    aside = abs(leftward) > 0.3
    np.testing.assert_array_equal((energy[:, 0] > energy[:, 1])[aside], leftward[aside] > 0)


def test_they_stay_with_the_responses(head):
    target = head()
    target.directions[:] = 0
    for derived in (
        target.minimum_phase(),
        jp.MagnitudeResponse.from_impulse(target),
        pickle.loads(pickle.dumps(target)),
        jax.tree.map(lambda x: 2 * x[..., :20], target),
        jax.device_put(target),
    ):
        np.testing.assert_array_equal(derived.directions, ANGLES)
    assert jax.tree.map(lambda x: x[:2], target).directions is None


def test_transformations_see_only_the_samples(head):
    targets, traces = [head(), head(sources=SPHERICAL[::-1]), jp.ImpulseResponse(H, fs=48000)], []

    @jax.jit
    def same(target):
        traces.append(target.directions)
        return target

    assert [same(one).directions for one in targets] == [None] * 3 and traces == [None]
    assert jax.tree.map(lambda *x: np.stack(x), *targets).h.shape == (3, *H.shape)
    np.testing.assert_allclose(jax.vmap(lambda x: x.h[0, 0])(targets[0]), H[:, 0, 0], rtol=1e-6)
    np.testing.assert_array_equal(jax.grad(lambda x: x.h.sum())(targets[0]).h, 1)


def test_a_fit_is_the_same_and_uses_the_same_programs(head, used_programs):
    plain = jp.fit(jp.ImpulseResponse(H, fs=48000), 2, 2)
    before, placed = set(used_programs), jp.fit(head(), 2, 2)
    assert before and used_programs == before
    jax.tree.map(np.testing.assert_array_equal, plain, placed)
