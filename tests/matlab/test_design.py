import numpy as np
import pytest
from scipy import signal

from jaxprony.matlab import iirlpnorm, iirlpnormc

DENSE = np.linspace(0, 1, 20001)
EDGES = [0, 0.3, 0.4, 1]


def gain(b, a):
    return abs(signal.freqz(b, a, DENSE, fs=2)[1])


def test_iirlpnorm_nearly_reaches_the_elliptic_filter():
    floor, low = 0.01, 10 ** (-1 / 20)
    edge = DENSE[np.argmax(gain(*signal.ellip(4, 1, 40, 0.3)) <= floor)]
    f, level, weight = [0, 0.3, edge, 1], (1 + low) / 2, 2 / (1 - low)
    found = gain(*iirlpnorm(4, 4, f, f, [level, level, 0, 0], [weight, weight, 100, 100]))
    assert abs(found[DENSE <= 0.3] - level).max() * weight < 1.03
    assert found[edge <= DENSE].max() < 1.03 * floor


def test_iirlpnormc_bounds_the_poles_at_unequal_degrees():
    b, a = iirlpnormc(6, 3, EDGES, EDGES, [1, 1, 0, 0], [], 0.8, [2, 16])
    assert (len(b), len(a)) == (7, 4)
    assert 0.79 < abs(np.roots(a)).max() <= 0.8
    assert abs(gain(b, a) - (DENSE < 0.35))[abs(DENSE - 0.35) >= 0.05].max() < 0.15


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        (([0, 1, 2, 3], EDGES, [1, 1, 0, 0]), "f must"),
        ((EDGES, [0, 0.3, 1], [1, 1, 0, 0]), "edges"),
        ((EDGES, EDGES, [1, 0]), "a must"),
        ((EDGES, EDGES, [1, 1, 0, 0], [1, 1, -1, 1]), "w must"),
        ((EDGES, EDGES, [1, 1, 0, 0], [], 1.5), "radius"),
        ((EDGES, EDGES, [1, 1, 0, 0], [], 0.9, [8, 2]), "p must"),
    ],
)
def test_impossible_specifications_are_named(arguments, named):
    with pytest.raises(ValueError, match=named):
        iirlpnormc(4, 4, *arguments)
