"""What keeps up with the air. Arguments pick among the functions below."""

import json
import sys
import tempfile
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.endurance import Deployment, launch
from benchmarks.measure import Stored, finish, in_turn, show, timed
from benchmarks.release import FIRST, Releases
from dsisd.simulation import Setup, Simulation, simulate
from dsisd.streams.samples import RecordedStream
from dsisd.waveforms.nr.config import Nr, NrUser
from dsisd.waveforms.wifi.standard import LEGACY_RATES, RATE
from orchestrator.scenario import write_scenario
from tests.nr.uplinks import all_right, link_of
from tests.scoring import solve
from tests.wifi import air

WIDE_ROOM = Setup(frames=2, layout="room", antennas=32, subcarriers=52, bandwidth_hz=160e6, cells=101)
CARRIER = Nr(30, 42, 51, (NrUser(1, (0, 1), 14),), slot_step=20)
LAP_SECONDS = 0.2


def against_first(label, setup, method, least, repeats):
    made = simulate(setup)
    with tempfile.TemporaryDirectory() as folder, Releases() as releases:
        write_scenario(Path(folder), made.model, made.recordings, truth=made.stored_truth)
        runs = [
            [releases.solve(name, folder, method) for name in ("first", "now")] for _ in range(repeats + (repeats > 1))
        ]
    (first, first_errors), (now, errors) = np.array(runs[-repeats:]).transpose(1, 2, 0)
    show(f"{label}: ms a frame", 1e3 * now / setup.frames)
    show(f"{label}: times as fast as {FIRST}", first / now, least=least)
    show(
        f"{label}: symbol errors, where {FIRST} has {first_errors[0]:.3g}",
        errors[0],
        most=1.05 * first_errors[0] + 1e-5,
    )


def frames():
    against_first("weighted, paper frames", Setup(0, 4000), "weighted", 3, 5)
    against_first("dsisd, paper frames", Setup(0, 300), "dsisd", 2, 5)
    against_first("weighted, time samples", Setup(output="time", modulation="qpsk"), "weighted", 5, 3)


def start():
    """Whole commands with a warm cache, on one frame, so that they are nearly all start-up."""
    made = simulate(Setup(frames=1))
    with tempfile.TemporaryDirectory() as folder, Releases() as releases:
        write_scenario(Path(folder), made.model, made.recordings)
        run = "run", folder, "--out", f"{folder}/out"
        for label, arguments, most in (
            ("--help", ["--help"], 0.02),  # which is the timing's own scatter
            ("run --in-process", [*run, "--in-process"], 0.5),
            ("run, with four services", run, 0.76),
        ):
            times = in_turn({name: timed(partial(releases.command, name, *arguments)) for name in ("first", "now")}, 15)
            show(f"dsisd {label}: seconds later than {FIRST}", times["now"] - times["first"], most=most)


def traffic(length, stations, antennas, seconds):
    """The air a quarter full, at 24 Mbit/s. A stretch of it is repeated, since making it is slow."""
    random = np.random.default_rng(0)
    duration = air.packet(random, LEGACY_RATES[4], length).form.duration / RATE
    sent = [air.packet(random, LEGACY_RATES[4], length) for _ in range(round(LAP_SECONDS / 4 / duration))]
    sent = air.in_turn(random, sent, gap_s=(duration, 5 * duration))
    airs, laps = [], round(seconds / LAP_SECONDS)
    for seed in range(stations):
        airs.append(RecordedStream.of([np.tile(air.samples_of(air.hear(sent, 22, antennas, seed)), (laps, 1))], [0]))
        airs[-1].rate = RATE
    return Simulation(air.model_of(stations), air.recordings_of(airs), {}), laps * len(sent)


def air_share(summary, sent):
    assert summary["packets"] >= 0.99 * sent, f"{summary['packets']} of {sent} packets"
    return summary["seconds"] / summary["stream"]["stations"]["bs1"]["seconds"]


def show_memory(label, short, long):
    show(f"{label}: the largest service, MB", long["service"], most=400)
    show(f"{label}: the same, for ten times the length over once", long["service"] / short["service"], most=1.1)


def wifi():
    made, sent = traffic(100, 1, 1, 1.0)
    shares = in_turn({"": lambda: air_share(solve(made).summary, sent)}, 5)[""]
    show("Wi-Fi, one antenna, 100-byte packets: share of the air time", shares, most=1)
    (short, _), (long, sent) = ((Stored(made), sent) for made, sent in map(partial(traffic, 1000, 3, 2), (0.4, 4.0)))
    runs = [long.run("--bits", 4) for _ in range(3)]
    label = "Wi-Fi, 3 × 2 antennas over gRPC, 1,000-byte packets"
    show(f"{label}: share of the air time", [air_share(run, sent) for run in runs], most=1)
    show_memory(label, short.run("--bits", 4), runs[0])


def nr():
    import torch

    from benchmarks.sionna_slots import Receivers

    torch.set_num_threads(1)
    link = link_of(CARRIER, 10, 8, antennas=4)
    made, receivers = link.simulate(), Receivers(link)
    assert all_right(solve(made), made) and receivers.default(made).all()
    times = in_turn({"ours": timed(lambda: solve(made)), "Sionna": timed(lambda: receivers.default(made))}, 3)
    show("NR, 51 resource blocks: ms a slot", 1e3 * times["ours"] / 8)
    show("NR: times as fast as Sionna's default receiver", times["Sionna"] / times["ours"], least=5)
    show_memory(
        "NR over gRPC", *(Stored(link_of(CARRIER, 10, slots, antennas=4).simulate()).run() for slots in (40, 400))
    )


def live_run(rate, seconds):
    """The summary, and the rate that the feeder held."""
    with tempfile.TemporaryDirectory() as folder, Deployment(Path(folder)) as deployment:
        launch(deployment, rate, "weighted")
        time.sleep(seconds)
        deployment.stop("feeder")
        time.sleep(1)
        deployment.stop("orchestrator")
        held = float(deployment.await_match("feeder", r"at ([\d,.]+) a second\.\n").replace(",", ""))
        return json.loads((Path(folder) / "out/summary.json").read_text()), held


def live():
    show("live, 50 frames a second: median delay, ms", 1e3 * live_run(50, 20)[0]["live"]["delay_median_s"], most=50)
    summary, held = live_run(1000, 35)
    live, label = summary["live"], "live, 1,000 frames a second"
    show(f"{label}: the rate held", held, least=999)
    show(
        f"{label}: frames not solved", sum(live[kind] for kind in ("dropped", "late", "incomplete", "unsolved")), most=0
    )
    show(f"{label}: median delay, ms", 1e3 * live["delay_median_s"])


def growth():
    def ratio(small, large, repeats):
        rivals = {each: timed(partial(solve, simulate(each), method="weighted")) for each in (small, large)}
        times = in_turn(rivals, repeats)
        return times[large] / times[small]

    show("1,025² cells over 513²: time", ratio(Setup(cells=513), Setup(cells=1025), 3), most=5)
    eight = Setup(stations=8, frames=100)
    show("32 stations over 8: time", ratio(eight, replace(eight, stations=32), 5), most=6)
    against_first("the wideband room", WIDE_ROOM, "dsisd", 5, 1)


if __name__ == "__main__":
    for part in sys.argv[1:] or ("frames", "start", "wifi", "nr", "live", "growth"):
        globals()[part]()
    finish()
