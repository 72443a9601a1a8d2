import itertools

import numpy as np
import pytest
from scipy.special import erfc

from dsisd.arrays import adjoint
from dsisd.constellation import constellation
from dsisd.detection.detectors import likeliest, zero_forcing
from dsisd.detection.distortion import allow_for, estimate_distortion, is_distorted
from dsisd.detection.kbest import search_tree
from dsisd.phy.equaliser import block_equalise
from dsisd.phy.noise import subspace_noise
from dsisd.simulation import Setup, simulate


def noise(random, *shape):
    return (random.normal(size=shape) + 1j * random.normal(size=shape)) / np.sqrt(2)


def link(name, users, antennas, gain, symbols=20, blocks=6, seed=0):
    random, points = np.random.default_rng(seed), constellation(name)
    channel = gain * noise(random, blocks, antennas, users)
    labels = random.integers(len(points.points), size=(blocks, users, symbols))
    return points, channel, labels, channel @ points.points[labels] + noise(random, blocks, antennas, symbols)


def statistics(channel, samples):
    return (adjoint(channel) @ channel).astype(np.complex64), (adjoint(channel) @ samples).astype(np.complex64)


def brute_force(points, channel, samples):
    """Labels and max-log LLRs, from the distance to every vector's noiseless samples."""
    table = np.array(list(itertools.product(range(len(points.points)), repeat=channel.shape[-1])))
    distances = (abs(samples[:, None] - (channel @ points.points[table].T).swapaxes(1, 2)[..., None]) ** 2).sum(axis=2)
    bits = points.bits(table)[None, :, :, None]
    zero, one = (np.where(bits == bit, distances[:, :, None, :, None], np.inf).min(axis=1) for bit in (0, 1))
    return table[distances.argmin(axis=1)].swapaxes(1, 2), zero - one


@pytest.mark.parametrize(("symbols", "blocks"), [(37, 3), (1, 37)])
@pytest.mark.parametrize(("name", "users"), [("bpsk", 4), ("bpsk", 9), ("qpsk", 3), ("16qam", 2), ("256qam", 1)])
def test_exact_search_equals_brute_force(name, users, symbols, blocks):
    points, channel, _, samples = link(name, users, 4, 1.5, symbols, blocks)
    labels, llr = likeliest(*statistics(channel, samples), points, True)
    expected_labels, expected_llr = brute_force(points, channel, samples)
    np.testing.assert_array_equal(labels, expected_labels)
    np.testing.assert_allclose(llr, expected_llr, atol=1e-3)


@pytest.mark.parametrize(
    ("name", "users", "gain"), [("bpsk", 11, 0.4), ("qpsk", 4, 1), ("16qam", 3, 2), ("64qam", 2, 5)]
)
def test_tree_search_follows_brute_force(name, users, gain):
    points, channel, _, samples = link(name, users, users + 1, gain)
    labels, llr = search_tree(*statistics(channel, samples), points, True)
    expected_labels, expected_llr = brute_force(points, channel, samples)
    assert np.mean(labels == expected_labels) > 0.99
    doubtful = abs(expected_llr) < 3
    assert np.mean(abs(llr - expected_llr)[doubtful] < 0.05) > 0.9
    assert np.mean(np.sign(llr) == np.sign(expected_llr)) > 0.99


def test_tree_search_is_within_a_fifth_of_a_decibel_of_exhaustive_search():
    """On the paper's ill-conditioned channels, 4 × 16-QAM: it does no worse than ML does with 0.2 dB more noise."""
    points, errors = constellation("16qam"), {}
    table = np.indices((16,) * 4).reshape(4, -1)
    vectors = points.points[table].astype(np.complex64)
    for snr in (10.0, 9.8):
        made = simulate(Setup(modulation="16qam", snr_db=snr, frames=40))
        scale = made.truth["noise_power"][:, :1, None] ** -0.5
        samples = np.concatenate([held.samples[:, 0, :, 4:] for held in made.recordings.values()], axis=1)
        gram, matched = statistics(made.truth["channels"][:, 0] * scale, samples * scale)
        if snr == 10:
            labels = likeliest(gram, matched, points, False)[0]
        else:
            costs = [(vectors.conj() * (each @ vectors)).real.sum(axis=0) for each in gram]
            best = [
                (2 * (adjoint(z) @ vectors).real - cost).argmax(axis=1) for z, cost in zip(matched, costs, strict=True)
            ]
            labels = table[:, best].swapaxes(0, 1)
        errors[snr] = np.sum(points.bits(labels) != points.bits(points.nearest(made.truth["symbols"][:, 0])))
    assert 300 < errors[10.0] <= errors[9.8]


def test_eight_antennas_of_64qam_decode_where_zero_forcing_does_not():
    points, channel, sent, samples = link("64qam", 8, 8, gain=12.0, blocks=10)
    gram, matched = statistics(channel, samples)
    assert np.mean(likeliest(gram, matched, points, False)[0] != sent) < 0.01
    assert np.mean(zero_forcing(gram, matched, points, False)[0] != sent) > 0.05


@pytest.mark.parametrize("detector", [likeliest, zero_forcing])
def test_qpsk_on_a_unit_channel_meets_the_closed_form(detector):
    random, points, eb_n0 = np.random.default_rng(1), constellation("qpsk"), 10**0.4
    sent, deviation = random.integers(4, size=(1, 1, 200_000)), (2 * eb_n0) ** -0.5
    samples = points.points[sent] + deviation * noise(random, *sent.shape)
    labels, _ = detector(*statistics(np.ones((1, 1, 1)) / deviation, samples / deviation), points, False)
    rate = np.mean(points.bits(labels) != points.bits(sent))
    assert rate == pytest.approx(erfc(np.sqrt(eb_n0)) / 2, rel=0.05) == pytest.approx(0.0125, rel=0.05)


@pytest.mark.parametrize(("name", "users"), [("bpsk", 2), ("qpsk", 2), ("16qam", 4)])
def test_equal_channel_columns_give_finite_soft_bits_and_a_decision_that_fits(name, users):
    points, channel, sent, _ = link(name, users, 6, gain=1e3)
    channel[..., 1] = channel[..., 0]
    samples = channel @ points.points[sent]
    labels, llr = likeliest(*statistics(channel, samples), points, True)
    assert np.isfinite(llr).all()
    np.testing.assert_allclose(channel @ points.points[labels], samples, atol=1e-6)


def test_equalised_symbols_are_unbiased():
    points, channel, sent, samples = link("qpsk", 3, 4, gain=0.7, symbols=4000)
    gains = np.mean(block_equalise(*statistics(channel, samples)) * points.points[sent].conj(), axis=-1)
    np.testing.assert_allclose(gains, 1, atol=0.08)


def test_distortion_is_measured_for_each_antenna_and_whitened():
    random, power = np.random.default_rng(2), np.array([0.04, 0.0, 0.01])
    channel = 10 * noise(random, 1, 8, 5, 3)
    error = channel @ (np.sqrt(power)[:, None] * noise(random, 1, 8, 3, 500))
    gram, quiet = statistics(channel, noise(random, 1, 8, 5, 500))
    residual = quiet + adjoint(channel) @ error
    assert is_distorted(gram, residual)[0] and not is_distorted(gram, quiet)[0]
    np.testing.assert_allclose(estimate_distortion(gram, residual)[0], power, atol=0.002)
    softened, _ = allow_for(power[None], gram, residual)
    np.testing.assert_allclose(np.linalg.inv(softened), np.linalg.inv(gram) + np.diag(power), atol=1e-5)


@pytest.mark.parametrize("gain", [0, 1, 10])
def test_noise_is_read_truly_under_no_signal_a_modest_one_or_a_strong_one(gain):
    _, _, _, samples = link("qpsk", 4, 8, gain, symbols=100, blocks=200)
    assert subspace_noise(samples[:, None], 4).mean() == pytest.approx(1, abs=0.02)
