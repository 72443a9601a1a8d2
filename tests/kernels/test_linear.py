"""`dsisd.linear` against NumPy in double precision, at sizes that fill the lanes and that do not."""

import numpy as np
import pytest

from dsisd import linear
from dsisd.arrays import adjoint
from dsisd.linear.systems import solver
from dsisd.phy.codec import quantise, restore
from dsisd.streams.samples import lay_out


def noise(*shape, real=False):
    values = np.random.default_rng(shape).normal(size=(*shape, 2)) @ [1, 1j]
    return values.real if real else values


def single(values):
    return values.astype("c8" if np.iscomplexobj(values) else "f4")


def close(found, wanted, share=2e-6):
    assert found.shape == wanted.shape and np.iscomplexobj(found) == np.iscomplexobj(wanted)
    assert abs(found - wanted).max() <= share * abs(wanted).max()


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize(("rows", "inner", "columns"), [(1, 1, 1), (4, 8, 96), (5, 3, 7), (9, 2, 17), (17, 18, 20)])
def test_products_and_correlations(rows, inner, columns, real):
    left, right = noise(3, 2, rows, inner, real=real), noise(3, 2, inner, columns + 3, real=real)
    close(linear.product(single(left), single(right), first=3), left @ right[..., 3:])
    close(linear.product(single(adjoint(left)), single(right), adjoined=True, real=True), (left @ right).real)
    for repeated in (left[0], left[:, :1], left[0, :1]):
        close(linear.product(single(repeated), single(right)), repeated @ right)
    close(linear.gram(single(left)), adjoint(left) @ left)
    close(linear.correlation(*[single(right)] * 2), right @ adjoint(right))
    for square in (linear.gram(single(left)), linear.correlation(*[single(left[..., :16, :])] * 2)):
        np.testing.assert_array_equal(square, adjoint(square))
    for others in (noise(2, rows, columns, real=real), noise(3, 2, rows, columns, real=True)):
        close(linear.correlation(single(right), single(others), first=2), right[..., 2:-1] @ adjoint(others))


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize("size", [1, 2, 3, 4, 8, 16])
def test_inverses_and_eigenvalues(size, real):
    tall = noise(11, size + 2, size, real=real) * np.geomspace(1, 0.03, size)
    matrices, loading = adjoint(tall) @ tall, np.linspace(0.01, 1, 11)
    matrices[0], matrices[1], matrices[2] = 0, np.eye(size), np.ones((size, size))
    added = (loading + 0.01 * abs(matrices).max(axis=(1, 2)))[:, None, None] * np.eye(size)
    close(linear.inverse(matrices, loading, share=0.01), np.linalg.inv(matrices + added), 1e-12)
    close(linear.inverse(single(matrices), loading, share=0.01), np.linalg.inv(matrices + added))
    scaled = matrices * np.linspace(0, 2, size)  # as the distortion scales G, which is then not Hermitian
    close(linear.inverse(scaled, 1.0), np.linalg.inv(scaled + np.eye(size)), 1e-12)
    close(linear.eigenvalues(single(matrices)), np.linalg.eigvalsh(matrices), 5e-6)
    values, vectors = linear.eigensystem(single(matrices))
    close((vectors * values[:, None]) @ adjoint(vectors), matrices)
    close(adjoint(vectors) @ vectors, np.zeros_like(matrices) + np.eye(size))


def test_a_noise_floor_is_measured_50_db_under_the_signal():
    samples = noise(40, 8, 4) @ noise(40, 4, 100) + 0.01 * noise(40, 8, 100)
    found = linear.eigenvalues(linear.correlation(*[single(samples)] * 2))[:, :4].sum(axis=1)
    np.testing.assert_allclose(found, np.linalg.eigvalsh(samples @ adjoint(samples))[:, :4].sum(axis=1), rtol=0.02)


@pytest.mark.parametrize("reused", [False, True])
@pytest.mark.parametrize(("size", "blocks", "shared"), [(32, 4, True), (7, 1, False), (6, 6, False), (100, 4, True)])
def test_shifted_systems(size, blocks, shared, reused):
    matrices, shifts = (adjoint(each) @ each for each in (noise(1 if shared else 9, 3, size), noise(9, 9, blocks)))
    systems, right = matrices + np.kron(shifts, np.eye(size // blocks)), noise(9, size)
    close(solver(matrices, shifts, reused)(right), np.linalg.solve(systems, right[..., None])[..., 0], 1e-11)


def test_no_block_depends_on_its_neighbours():
    tall = single(noise(13, 9, 5))
    matrices = linear.gram(tall)
    for function in (linear.inverse, linear.eigenvalues, lambda each: linear.eigensystem(each)[1], linear.gram):
        np.testing.assert_array_equal(function(matrices)[10:11], function(matrices[10:11]))


@pytest.mark.parametrize("unit", [0, 1e-30, 1, 1e30])
def test_unit_power_in_any_unit(unit):
    values = noise(3, 2, 7, 11)
    rms = np.sqrt((abs(values) ** 2).mean(axis=(1, 2, 3)))
    scaled, found = linear.unit_power(single(unit * values))
    close(scaled, values / rms[:, None, None, None] * bool(unit))
    close(found, unit * rms)


@pytest.mark.parametrize("bits", [2, 3, 4, 8, 16])
def test_the_quantiser_is_its_formula(bits):
    values = noise(5, 3, 13, real=True).astype("f4")
    reach = (1.32 + 0.335 * bits) * np.sqrt((values**2).mean(axis=2))
    steps = np.minimum(reach / 2 ** (bits - 1), abs(values).max(axis=2) / (2 ** (bits - 1) - 0.5))[..., None]
    wanted = (np.floor(values / steps).clip(-(2 ** (bits - 1)), 2 ** (bits - 1) - 1) + 0.5) * steps
    assert np.mean(abs(restore(quantise(values, bits, 2)) - wanted) < 0.02 * steps) > 0.98  # some lie on an edge


@pytest.mark.parametrize("kind", ["<i2", ">i2", "i1", "u1", "<i4", "<f8"])
def test_pairs_are_laid_out_at_full_scale_with_zeros_between(kind):
    parts = np.random.default_rng(0).integers(-128, 128, (2, 37, 3, 2)).astype(kind)
    wanted = parts / (1 if "f" in kind else 2.0 ** (8 * parts.itemsize - 1)) - (kind == "u1")
    pairs, samples = parts.view([("i", kind), ("q", kind)])[..., 0], np.full((90, 3), np.nan, "c8")
    assert not len(lay_out([(102, pairs[0]), (150, pairs[1])], 100, samples))
    close(samples[np.r_[2:39, 50:87]], (wanted @ [1, 1j]).reshape(-1, 3))
    assert not np.delete(samples, np.r_[2:39, 50:87], axis=0).any()
