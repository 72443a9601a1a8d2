"""The reduced operator and the fast steps, against the paper's dense matrices."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import khatri_rao

from basestation.image_step import ImageStep
from basestation.updates import symbol_step
from dsisd.arrays import adjoint
from dsisd.imaging.basis import antenna_counts, make_basis
from dsisd.imaging.fit import fit_echo
from dsisd.imaging.render import Renderer
from dsisd.imaging.spectrum import Spectra
from dsisd.model import Grid, Model, Station
from dsisd.phy.codec import pack, quantise, restore, unpack
from dsisd.simulation import Setup, build_model
from orchestrator.experiments.dense import image_operator, path_matrices, ridge_image


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)


def dense_operator(model):
    """A, with rows (subcarrier, antenna, user antenna)."""
    return np.concatenate([khatri_rao(*path_matrices(model, s)[::-1]) for s in range(model.subcarriers)])


def cell_vectors(model, basis):
    """V, (cells, rank), in double precision."""
    factor = basis.factor.reshape(-1, basis.rank)
    return np.linalg.lstsq(factor, basis.rows(model, model.grid.positions()))[0].conj().T


@pytest.mark.parametrize(
    "setup",
    [Setup(), Setup(cells=5), Setup(subcarriers=40, cells=12), Setup(subcarriers=3, bandwidth_hz=2e9, cells=12)],
    ids=["paper", "few cells", "20 MHz", "far apart"],
)
def test_the_basis_reproduces_the_operator(setup):
    model = build_model(setup)
    basis, dense = make_basis(model), dense_operator(model)
    vectors = cell_vectors(model, basis)
    reduced = basis.unit * (basis.mixing @ basis.factor.reshape(len(basis.frequencies), -1)).reshape(-1, basis.rank)
    assert np.linalg.norm(reduced @ adjoint(vectors) - dense) < 1e-4 * np.linalg.norm(dense)
    np.testing.assert_allclose(adjoint(vectors) @ vectors, np.eye(basis.rank), atol=1e-4)
    assert len(basis.frequencies) <= 5


@pytest.mark.parametrize("setup", [Setup(antennas=4), Setup(cells=4), Setup(antennas=(3,), stations=1)], ids=range(3))
def test_the_fast_image_step_equals_the_kronecker_formula(setup):
    model = build_model(replace(setup, cells=min(setup.cells, 16)))
    basis, (transmit, receive), own = make_basis(model), path_matrices(model), slice(antenna_counts(model)[0])
    vectors, step = cell_vectors(model, basis), ImageStep(basis.for_antennas(own))
    symbols, samples, anchor = noise(4, 30), noise(own.stop, 30, seed=1), noise(1, basis.rank, seed=2)
    operator = image_operator(transmit, receive[own], symbols) / basis.unit
    expected = ridge_image(operator, samples, 0.7, vectors @ anchor[0])
    statistics = (samples @ adjoint(symbols))[None, None], (symbols @ adjoint(symbols))[None, None], np.array([0.7])
    for found in (step.solve(*statistics, anchor), step.factorise(*statistics)(anchor)):
        assert np.linalg.norm(vectors @ found[0] - expected) < 1e-8 * np.linalg.norm(expected)


def test_the_image_step_shares_one_image_between_subcarriers():
    model = build_model(Setup(subcarriers=12, cells=10, stations=1))
    basis = make_basis(model)
    symbols, samples = noise(12, 4, 9), noise(12, 8, 9, seed=1)
    operator = np.concatenate([image_operator(*path_matrices(model, s), symbols[s]) for s in range(12)]) / basis.unit
    expected = ridge_image(operator, np.concatenate(samples, axis=1), 2.0)
    products, gram = (samples @ adjoint(symbols))[None], (symbols @ adjoint(symbols))[None]
    found = ImageStep(basis).solve(products, gram, np.array([2.0]), np.zeros((1, basis.rank), complex))
    assert np.linalg.norm(cell_vectors(model, basis) @ found[0] - expected) < 1e-3 * np.linalg.norm(expected)


@pytest.mark.parametrize("real", [False, True])
def test_the_symbol_step_has_zero_gradient(real):
    channel, samples, anchor = noise(2, 1, 3, 4), noise(2, 1, 3, 7, seed=1), noise(2, 1, 4, 7, seed=2).real
    penalty = np.array([0.1, 2.0])
    found = symbol_step(channel, samples, penalty, anchor, real)
    gradient = adjoint(channel) @ (channel @ found - samples) + penalty[:, None, None, None] * (found - anchor)
    assert np.isrealobj(found) == real
    assert abs(gradient.real if real else gradient).max() < 1e-5  # the step is in single precision


@pytest.mark.parametrize("variances", [(1, 1, 1), (1, 16, 2)])
def test_the_fit_and_the_standardised_image_equal_their_dense_formulas(variances):
    model = build_model(Setup(cells=14))
    basis = make_basis(model)
    dense, echo = dense_operator(model) / basis.unit, noise(1, 1, 24, 4).astype(np.complex64)
    fit = replace(fit_echo(Spectra(basis, [8, 8, 8]), echo, np.array([variances], float)), loading=np.array([0.3]))
    reflectivity, image = Renderer(model, basis).render(fit.coefficients(), fit.loading, fit.weighting.exponents)

    weights = np.repeat(1 / np.array(variances), 32)
    weights = np.sqrt(weights / weights.mean())
    dense *= weights[:, None]
    precision = np.linalg.inv(dense @ adjoint(dense) + 0.3 * np.eye(96))
    expected = adjoint(dense) @ precision @ (weights * echo.ravel())
    np.testing.assert_allclose(reflectivity.ravel(), expected, atol=1e-4)
    np.testing.assert_allclose(
        image.ravel(), expected / np.sqrt(np.diag(adjoint(dense) @ precision @ dense)), atol=1e-3
    )


@pytest.mark.parametrize("misfit", [0.0, 0.2])
def test_the_likelihood_finds_the_ridge_and_the_misfit_that_made_the_data(misfit):
    model = build_model(Setup())
    basis = make_basis(model)
    echo = 2 * noise(300, basis.rank) @ basis.factor.reshape(96, -1).T + np.sqrt(0.01 + misfit) * noise(300, 96, seed=1)
    fit = fit_echo(Spectra(basis, [8, 8, 8]), echo.reshape(300, 1, 24, 4).astype("c8"), np.full((300, 3), 0.01))
    assert np.median(fit.floor) == pytest.approx(0.01 + misfit, rel=0.1)
    assert np.median(fit.loading) == pytest.approx((0.01 + misfit) / 4, rel=0.1)


def test_images_made_in_tiles_equal_cached_ones():
    model = build_model(Setup(cells=110))
    basis = make_basis(model)
    arguments = noise(3, basis.rank), np.array([0.1, 1, 1e-3]), np.array([[0, 0, 0], [0, 3, 0], [0, 0, 0]])
    cached, tiled = Renderer(model, basis).render(*arguments), Renderer(model, basis, 0).render(*arguments)
    np.testing.assert_allclose(cached, tiled, atol=1e-5)


@given(bits=st.integers(1, 16), count=st.integers(1, 40), seed=st.integers(0, 9))
def test_packing_loses_nothing(bits, count, seed):
    codes = np.random.default_rng(seed).integers(2**bits, size=(3, count)).astype(np.uint16)
    packed = pack(codes, bits)
    assert packed.shape == (3, -(-bits * count // 8))
    np.testing.assert_array_equal(unpack(packed, bits, count), codes)


@pytest.mark.parametrize(("bits", "decibels"), [(1, 4.40), (2, 9.25), (4, 19.38), (6, 29.83), (8, 40.34)])
def test_the_quantiser_is_as_good_as_the_best_uniform_one_for_a_gaussian(bits, decibels):
    values = 1e-3 * noise(2, 50_000)
    error = np.mean(abs(restore(quantise(values, bits, 1)) - values) ** 2) / 1e-6
    assert -10 * np.log10(error) == pytest.approx(decibels, abs=0.4)


@pytest.mark.parametrize(
    "setup",
    [Setup(cells=100), Setup(cells=40, layout="room", antennas=12, subcarriers=2), Setup(cells=60, layout="square")],
)
def test_a_fine_grid_and_a_tall_operator_give_the_dense_formulas_image(setup):
    model = build_model(setup)
    basis, points = make_basis(model), model.grid.positions()
    dense, factor = basis.rows(model, points), basis.factor.reshape(-1, basis.rank)
    kernel = dense @ dense.conj().T
    np.testing.assert_allclose(factor @ factor.conj().T, kernel, atol=1e-6 * abs(kernel).max())
    power, echo = (abs(factor) ** 2).sum(axis=0), dense[:, len(points) // 3]
    loading = 1e-5 * power.max()
    solved = np.linalg.solve(kernel + loading * np.eye(len(kernel)), dense)
    expected, seen = solved.conj().T @ echo, (dense.conj() * solved).sum(axis=0).real
    coefficients, exponents = (
        factor.conj().T @ echo / (power + loading),
        np.zeros((1, setup.stations), np.uint8),
    )
    for cache_bytes in (2**30, 0):
        found = Renderer(model, basis, cache_bytes).render(coefficients[None], np.array([loading]), exponents)
        for values, wanted in zip(found, (expected, expected / seen**0.5), strict=True):
            np.testing.assert_allclose(values.ravel(), wanted, atol=1e-3 * abs(wanted).max())


def test_a_tall_operator_bears_antennas_a_millimetre_from_cells():
    centres, user = np.linspace(-2, 2, 40), np.outer(0.06 * np.arange(4), [1, 0, 0])
    antennas = np.pad(np.random.default_rng(0).uniform(-2, 2, (66, 2)), [(0, 0), (0, 1)])
    user[0, :2], antennas[0, :2] = centres[[20, 20]] + [1e-3, 0], centres[[5, 7]] + [1e-3, 0]
    model = Model((Station("a", antennas),), None, None, np.array([2.4e9]), user, Grid(centres, centres))
    basis = make_basis(model)
    dense, factor = basis.rows(model, model.grid.positions()), basis.factor.reshape(-1, basis.rank)
    kernel = dense @ dense.conj().T
    np.testing.assert_allclose(factor @ factor.conj().T, kernel, atol=1e-8 * abs(kernel).max())
