"""Error rates against bounds and rivals. Every figure is seeded, and does not depend on the machine's speed."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from benchmarks.measure import finish, show
from dsisd.constellation import constellation
from dsisd.phy.codec import quantise, restore
from dsisd.simulation import Setup, Simulation, simulate
from orchestrator.experiments.bound import detect_with_true_channel
from tests.scoring import bit_error_rate, centralised, peer_graphs, relative_errors, snr_for, solve, symbol_error_rate

Receiver = Callable[[Simulation], np.ndarray]


def weighted(**settings: object) -> Receiver:
    return lambda made: solve(made, method="weighted", **settings).symbols


def quantised(made: Simulation, bits: int) -> Simulation:
    """The fair rival's samples. Unquantised, `weighted` is the same estimator as with all of them in one place."""
    coarse = {
        name: replace(held, samples=restore(quantise(held.samples, bits, 1))) for name, held in made.recordings.items()
    }
    return replace(made, recordings=coarse)


def needed_snr(receiver: Receiver, setup: Setup, start: int, rate: float = 1e-2) -> float:
    """The SNR for this BER, between the two whole decibels on either side of it. Infinite for an error floor."""
    rates: dict[int, float] = {}
    snr = start
    while snr not in rates:
        if snr > start + 15:
            return np.inf
        made = simulate(replace(setup, snr_db=snr))
        rates[snr] = bit_error_rate(receiver(made), made)
        snr += 1 if rates[snr] > rate else -1
    return snr_for(rate, sorted(rates), [rates[each] for each in sorted(rates)])


def gaps() -> None:
    setup = Setup(frames=2000)
    bound = needed_snr(detect_with_true_channel, setup, -2)
    show("ML with the true channel: SNR for BER 1e-2, dB", bound)
    for label, receiver, start, most in (
        ("weighted, 2 rounds", weighted(), -1, 0.9),
        ("weighted, 3 rounds", weighted(rounds=3), -1, 0.6),
        ("weighted, sparse, 5 rounds", weighted(rounds=5, prior="sparse"), -1, 0.35),
        ("dsisd", lambda made: solve(made).symbols, -1, 0.8),
        ("dsisd, nearest", lambda made: solve(made, detector="nearest").symbols, 1, None),
    ):
        show(f"{label}: gap, dB", needed_snr(receiver, setup, start) - bound, most=most)


def consensus() -> None:
    for topology in ("star", "ring", "line"):
        for image_snr in (10, 20):
            made = simulate(Setup(snr_db=image_snr, frames=100))
            for rounds, most in ((None, 10), (200, 1.5)):
                result = solve(made, topology, rounds=rounds)
                error = 100 * relative_errors(result.reflectivity, centralised(made, result)).mean()
                show(
                    f"dsisd, {topology}: image error at {image_snr} dB after {result.rounds.max()} rounds, %",
                    error,
                    most=most,
                )
    made = simulate(Setup(frames=100))
    result = solve(made, method="weighted")
    show(
        "weighted: image error at 10 dB, %",
        100 * relative_errors(result.reflectivity, centralised(made, result)).mean(),
    )
    made = simulate(Setup(frames=1000, extra_noise_db=(20,)))
    for method in ("dsisd", "weighted"):
        show(
            f"{method}: BER with one station 20 dB noisier",
            bit_error_rate(solve(made, method=method).symbols, made),
            most=0.01,
        )


def graphs() -> None:
    for stations in (6, 12, 24):
        made = simulate(Setup(snr_db=0, frames=100, stations=stations, antennas=4))
        on_star = symbol_error_rate(solve(made, detector="nearest"), made)
        show(f"dsisd, nearest, {stations} stations, star: symbol errors, %", 100 * on_star)
        for name, topology in peer_graphs(made.model.names).items():
            errors = symbol_error_rate(solve(made, topology, detector="nearest"), made)
            show(f"  {name}: symbol errors, %", 100 * errors, most=200 * on_star + 0.1)


def links() -> None:
    made = simulate(Setup(snr_db=0, frames=1000))
    for topology in ("star", "ring"):
        for link in ({}, {"bits": 4}, {"bits": 2}, {"stale": 4, "slow": (5,)}, {"stale": 4, "loss": 0.3}):
            ours, rounded = (solve(made, topology, detector=name, **link) for name in (None, "nearest"))
            share = ours.summary["backhaul_bytes"] / ours.summary["raw_bytes"]
            error = relative_errors(ours.reflectivity, centralised(made, ours)).mean()
            label = f"dsisd, {topology}, {link}: {share:.2f} of raw, image {error:.1%} off"
            show(
                f"{label}, BER {bit_error_rate(ours.symbols, made):.2%}, and with nearest, %",
                100 * bit_error_rate(rounded.symbols, made),
            )


def fair_rival() -> None:
    for name, setup, start, widths in (
        ("paper", Setup(frames=2000), -1, (3, 4)),
        ("16-QAM", Setup(frames=300, modulation="16qam"), 11, (4, 6)),
        ("64 × 1,000, QPSK", Setup(frames=30, antennas=64, symbols=1000, modulation="qpsk"), -8, (4,)),
    ):
        plain = needed_snr(weighted(), setup, start)
        made = simulate(replace(setup, frames=min(setup.frames, 100), snr_db=max(start + 10, 10)))
        exact = solve(made, method="weighted")
        show(f"{name}, unquantised: of raw bytes", exact.summary["backhaul_bytes"] / exact.summary["raw_bytes"])
        for bits in widths:
            ours, theirs = solve(made, method="weighted", bits=bits), solve(quantised(made, bits), method="weighted")
            for who, result, share, receiver in (
                ("weighted", ours, ours.summary["backhaul_bytes"] / ours.summary["raw_bytes"], weighted(bits=bits)),
                ("raw samples", theirs, bits / 32, lambda made, bits=bits: weighted()(quantised(made, bits))),
            ):
                error = relative_errors(result.reflectivity, exact.reflectivity).mean()
                most = 0.4 if (name, who, bits) == ("paper", "weighted", 4) else None
                label = f"  {who} at {bits} bits: {share:.3f} of raw, image {error:.0%} off, cost in dB"
                show(label, needed_snr(receiver, setup, start) - plain, most=most)


def time_samples() -> None:
    bursts = Setup(
        output="time", frames=40, symbols=46, carrier_offset=0.2, delay_s=150e-9, drift_deg=20, random_phase=True
    )
    for name, setup, start in (
        ("4 × BPSK", replace(bursts, geometry=False), 2),
        ("2 × 16-QAM", replace(bursts, geometry=False, modulation="16qam", user_antennas=2), 7),
        ("4 × QPSK with geometry", replace(bursts, modulation="qpsk", echo_db=0), 1),
    ):
        clean = needed_snr(weighted(), replace(setup, output="symbols"), start)
        show(
            f"time samples against clean symbols, {name}: dB",
            needed_snr(weighted(), setup, round(clean)) - clean,
            most=1,
        )


def coded() -> None:
    """Scrambling a codeword with the right sequence gives the simulator's bits, so descrambling gives its LLRs."""
    import torch
    from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder
    from sionna.phy.mapping import Constellation

    for name, bits in (("qpsk", 2), ("16qam", 4), ("64qam", 6)):
        gap = abs(Constellation("qam", bits).points.numpy() - constellation(name).points).max()
        show(f"{name}: the furthest point from Sionna's of the same label", gap, most=1e-6)
    made, points = simulate(Setup(modulation="16qam", snr_db=6, frames=300)), constellation("16qam")
    result, encoder = solve(made, method="weighted"), LDPC5GEncoder(768, 1536)
    message = np.random.default_rng(0).integers(2, size=(300, 768)).astype(np.float32)
    sent = points.bits(points.nearest(made.truth["symbols"])).reshape(300, -1)
    signs = np.where(encoder(torch.from_numpy(message)).numpy() == sent, 1, -1)
    wrong = (result.bits.reshape(300, -1) != sent).mean(axis=1, keepdims=True).clip(1e-4, 0.5)
    hard = (2.0 * result.bits.reshape(300, -1) - 1) * np.log((1 - wrong) / wrong)
    rates = {}
    for kind, llr in (("hard bits", hard), ("llr", result.llr.reshape(300, -1))):
        decoded = LDPC5GDecoder(encoder)(torch.from_numpy((signs * llr).astype(np.float32))).numpy()
        rates[kind] = (decoded != message).any(axis=1).mean()
        show(
            f"rate-1/2 LDPC, 16-QAM at 6 dB, on {kind}: blocks lost",
            rates[kind],
            most=rates["hard bits"] - 1 / 300 if kind == "llr" else None,
        )


if __name__ == "__main__":
    for part in (coded, consensus, graphs, links, fair_rival, time_samples, gaps):
        part()
    finish()
