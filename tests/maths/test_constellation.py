import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dsisd.constellation import BITS_PER_SYMBOL, constellation

every = pytest.mark.parametrize("name", BITS_PER_SYMBOL)
values = st.complex_numbers(max_magnitude=3, allow_nan=False)


def standard_point(name, bits):
    """TS 38.211, 5.1.3 to 5.1.5, written out."""
    s = 1 - 2 * bits.astype(float)
    if name == "bpsk":
        return s[0]
    if name == "bpsk45":
        return (s[0] + 1j * s[0]) / np.sqrt(2)
    if name == "qpsk":
        return (s[0] + 1j * s[1]) / np.sqrt(2)
    if name == "16qam":
        return (s[0] * (2 - s[2]) + 1j * s[1] * (2 - s[3])) / np.sqrt(10)
    if name == "256qam":
        real, imaginary = (s[n] * (8 - s[n + 2] * (4 - s[n + 4] * (2 - s[n + 6]))) for n in (0, 1))
        return (real + 1j * imaginary) / np.sqrt(170)
    return (s[0] * (4 - s[2] * (2 - s[4])) + 1j * s[1] * (4 - s[3] * (2 - s[5]))) / np.sqrt(42)


@every
def test_labels_are_those_of_3gpp(name):
    points = constellation(name)
    expected = [standard_point(name, bits) for bits in points.bits(np.arange(len(points.points)))]
    np.testing.assert_allclose(points.points, expected, atol=1e-12)


@every
def test_neighbours_differ_by_one_bit(name):
    points = constellation(name)
    gaps = abs(points.points[:, None] - points.points)
    first, second = np.nonzero(np.isclose(gaps, gaps[gaps > 0].min()))
    assert len(first) >= 2
    assert ((points.bits(first) != points.bits(second)).sum(axis=1) == 1).all()


@every
@given(value=values)
def test_nearest_is_the_nearest_point(name, value):
    points = constellation(name)
    gaps = abs(points.points - value)
    assert gaps[points.nearest(np.array([value]))[0]] <= gaps.min() + 1e-12


@every
@given(value=values)
def test_clip_is_the_projection_onto_the_hull(name, value):
    points = constellation(name)
    clipped = complex(points.clip(np.array([value]))[0])
    assert max(abs(clipped.real), abs(clipped.imag)) <= abs(points.points.real).max() + 1e-12
    assert (((value - clipped) * (points.points - clipped).conj()).real <= 1e-12).all()
