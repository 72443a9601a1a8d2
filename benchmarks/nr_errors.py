"""The SNR at which 10% of NR blocks fail, for our receiver and Sionna's, on the same slots."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import torch

from benchmarks.measure import finish, show
from benchmarks.sionna_slots import Receivers
from dsisd.settings import Settings
from orchestrator.experiments.sweep.study import load_study
from orchestrator.running.solve import solve_in_process

STUDY = Path(__file__).parents[1] / "examples/studies/nr.toml"
SLOTS, PIECE, RATE = 200, 25, 0.1


def staged(snr_db):
    """Every slot has one number, since a Sionna receiver is built for one."""
    study = load_study(STUDY)
    link = study.trial.staged(replace(study.points[0], snr_db=snr_db), PIECE)
    return replace(
        link.stage, model=replace(link.model, waveform=replace(link.nr, slot_step=link.nr.slots_in_frame))
    ).link()


def ours(bits):
    def right(_, made, numbers):
        result = solve_in_process(made.model, made.recordings, Settings(bits=bits))
        return result.crc_passed & (result.transport_blocks == made.truth["transport_blocks"]).all(axis=2)

    return right


def ours_knowing(link, made, numbers):
    slots = zip(*(held.samples for held in made.recordings.values()), strict=True)
    return [link.passed_with_true_channel(*pair) for pair in zip(numbers, slots, strict=True)]


def sionna(name):
    return lambda link, made, numbers: getattr(Receivers(link), name)(made, numbers)


def needed_db(receiver, snr_db):
    """It walks in steps of 1 dB until the rate is crossed, and interpolates the rate's logarithm."""
    rates = {}
    while not (rates and min(rates.values()) <= RATE < max(rates.values())):
        link, pieces = staged(snr_db), [range(first, first + PIECE) for first in range(0, SLOTS, PIECE)]
        right = np.concatenate([receiver(link, link.simulate(numbers.start), numbers) for numbers in pieces])
        rates[snr_db] = max(1 - right.mean(), 0.5 / right.size)
        snr_db += 1 if rates[snr_db] > RATE else -1
    (low, high), (worse, better) = zip(*sorted(list(rates.items())[-2:]), strict=True)
    return low + (high - low) * np.log(worse / RATE) / np.log(worse / better)


def main():
    torch.set_num_threads(1)
    receivers = {
        "ours": (ours(None), 3),
        "ours, with --bits 4": (ours(4), 4),
        "ours, with the true channel": (ours_knowing, 3),
        "Sionna's default": (sionna("default"), 7),
        "Sionna's, with its LMMSE estimator": (sionna("lmmse"), 4),
        "Sionna's, with the true channel": (sionna("perfect"), 3),
    }
    needed = {}
    for name, (receiver, guess) in receivers.items():
        needed[name] = needed_db(receiver, guess)
        show(f"dB for 10% block errors: {name}", needed[name])
    show("dB gained on Sionna's default", needed["Sionna's default"] - needed["ours"], least=3)
    finish()


if __name__ == "__main__":
    main()
