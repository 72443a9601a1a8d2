"""Speed in the paper's scenario, beside Sionna, PyProximal and the paper's dense formula."""

import numpy as np

from benchmarks.measure import REPEATS, Stored, finish, in_turn, show, timed
from benchmarks.transport import empty_rounds
from dsisd.simulation import Setup, simulate
from orchestrator.experiments.dense import image_operator, path_matrices, ridge_image
from tests.scoring import bit_error_rate, relative_errors, solve

FRAMES, PEER_FRAMES, ROUNDS = 4000, 400, 30


def against_sionna() -> None:
    from benchmarks.peers import sionna_receiver

    made, few = (simulate(Setup(snr_db=0, frames=frames)) for frames in (FRAMES, PEER_FRAMES))
    rivals = {"weighted": timed(lambda: solve(made, method="weighted"))}
    show("weighted: BER at 0 dB", bit_error_rate(solve(few, method="weighted").symbols, few))
    for kind in ("ml", "lmmse"):
        for shared in (False, True):
            options = [sionna_receiver(made, kind, PEER_FRAMES, batch, shared) for batch in (4, 10, 25, 100)]
            best = min(options, key=lambda receive: min(timed(receive)() for _ in range(2)))
            rivals[f"Sionna {kind}, a channel for each {'frame' if shared else 'symbol'}"] = timed(best)
        show(f"Sionna {kind}: BER at 0 dB", bit_error_rate(best(), few))
    rates = {name: (FRAMES if name == "weighted" else PEER_FRAMES) / times for name, times in in_turn(rivals).items()}
    for name, rate in rates.items():
        show(f"{name}: frames a second", rate)
    for name in list(rates)[1:]:
        show(f"weighted over {name}", rates["weighted"] / rates[name], least=10 if " ml," in name else None)


def over_grpc() -> None:
    made = simulate(Setup(frames=FRAMES))
    stored = Stored(made)
    for method, repeats in (("weighted", REPEATS), ("dsisd", 1)):
        rivals = {
            "in process": lambda method=method: solve(made, method=method).summary["seconds"],
            "over gRPC": lambda method=method: stored.run("--method", method)["seconds"],
        }
        times = in_turn(rivals, repeats)
        for name, seconds in times.items():
            show(f"{method} {name}: frames a second", FRAMES / seconds)
        share = times["in process"] / times["over gRPC"]
        show(f"{method}: gRPC's share of the in-process rate", share, least=1 / 3 if method == "weighted" else None)
    show("an empty gRPC round to three processes, ms", 1e3 * empty_rounds(REPEATS))


def against_dense_solvers() -> None:
    from benchmarks.peers import proximal_consensus

    case, many = simulate(Setup()), simulate(Setup(frames=500))
    ridge = float(solve(case).ridge[0])
    transmit, receive = path_matrices(case.model)
    symbols = np.hstack([case.model.pilots[0], case.truth["symbols"][0, 0]])
    samples = np.concatenate([held.samples[0, 0] for held in case.recordings.values()])

    def dense() -> np.ndarray:
        return ridge_image(image_operator(transmit, receive, symbols), samples, ridge)

    proximal = proximal_consensus(case, ridge, ROUNDS)
    show("PyProximal's image against the dense one after 30 rounds", relative_errors([proximal()], [dense()])[0])
    work = {"dense": dense, "proximal": proximal, "case": lambda: solve(case), "many": lambda: solve(many)}
    times = in_turn({name: timed(each) for name, each in work.items()})
    frame, a_round = times["case"] / 20, times["many"] / 500 / ROUNDS
    show("the dense formula, one image step: ms a frame", 1e3 * times["dense"])
    show("dsisd on 20 frames, with set-up: ms a frame", 1e3 * frame)
    show("dsisd over the dense formula", times["dense"] / frame, least=100)
    show("PyProximal: ms a round and frame", 1e3 * times["proximal"] / ROUNDS)
    show("dsisd on 500 frames: ms a round and frame", 1e3 * a_round)
    show("a dsisd round over PyProximal's", times["proximal"] / ROUNDS / a_round, least=20)


if __name__ == "__main__":
    against_sionna()
    against_dense_solvers()
    over_grpc()
    finish()
