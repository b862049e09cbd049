"""The matrices of Burrus's paper in plain NumPy, and data of one shape for all the tests."""

import numpy as np
from scipy import linalg, signal

LENGTH, NB, NA = 48, 3, 4
GRID = np.linspace(0, 1, LENGTH) ** 1.5 / 2
B, A = np.array([1, -0.4, 0.7, 0.3]), np.poly([0.6 + 0.6j, 0.6 - 0.6j, -0.7, 0.3]).real


def convolution_matrix(x, columns):
    return linalg.toeplitz(x, np.r_[x[0], np.zeros(columns - 1)])


def solve(matrix, rhs, weights=None):
    root = np.ones(len(rhs)) if weights is None else np.sqrt(weights)
    return np.linalg.lstsq(matrix * root[:, None], rhs * root, rcond=None)[0]


def solve_real(matrix, rhs, weights=None):
    weights = None if weights is None else np.r_[weights, weights]
    return solve(np.r_[matrix.real, matrix.imag], np.r_[rhs.real, rhs.imag], weights)


def uncoupled(H0, nb, weights=None):
    H1, h1, H2 = H0[: nb + 1], H0[nb + 1 :, 0], H0[nb + 1 :, 1:]
    a = np.r_[1, solve(H2, -h1, None if weights is None else weights[nb + 1 :])]
    return H1 @ a, a


def prony(h, nb, na, weights=None):
    return uncoupled(convolution_matrix(h, na + 1), nb, weights)


def levy(H, a_powers, b_powers, weights=None, solver=solve_real):
    na = a_powers.shape[1] - 1
    x = solver(np.c_[-H[:, None] * a_powers[:, 1:], b_powers], H * a_powers[:, 0], weights)
    return x[na:], np.r_[1, x[:na]]


def z_powers(f, degree):
    return np.exp(-2j * np.pi * np.outer(f, np.arange(degree + 1)))


def s_powers(f, degree):
    return np.vander(2j * np.pi * f, degree + 1)


def impulse(b=B, a=A, length=LENGTH):
    return signal.lfilter(b, a, signal.unit_impulse(length))


def response(b=B, a=A, f=GRID):
    return signal.freqz(b, a, worN=f, fs=1)[1]


def noise(seed, kind=float, shape=(LENGTH,)):
    real, imag = np.random.default_rng(seed).normal(size=(2, *shape))
    return real + 1j * imag if kind is complex else real


def noisy_impulse(seed=0, kind=float):
    return impulse() + 0.05 * noise(seed, kind)


def noisy_response(seed=0):
    return response() + 0.05 * noise(seed, complex)


def some_weights(seed=0):
    return np.random.default_rng(seed).uniform(0.2, 3, LENGTH)


def assert_same_filter(found, wanted, tolerance=1e-10):
    for ours, theirs in zip(found, wanted, strict=True):
        assert np.shape(ours) == np.shape(theirs)
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=tolerance * np.abs(theirs).max())
