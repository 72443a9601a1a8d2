"""The profile `room` on a real engine: `make test-compose-room`."""

import numpy as np

from dsisd.api import load_result
from dsisd.simulation import Setup, build_model, moving_target
from orchestrator.results.scoring import score_tracks
from tests.compose.deployment import Deployment, run, wait_for
from tests.wifi.air import frames_in

RATE, SNR_DB = 25, 30  # as in docker-compose.yml


def test_the_room_runs_live_from_packets_to_tracks():
    deployment = Deployment()
    out = deployment.clone / "out-room"
    deployment.compose("up", "--detach", "room", timeout=800)
    wait_for("tracks", lambda: (out / "summary.json").exists() and load_result(out).summary["frames"] > 600, 240)
    deployment.compose("--profile", "room", "down")
    assert not run("docker", "ps", "--quiet", "--filter", f"name={deployment.project}") and not deployment.out.exists()

    result = load_result(out)
    print(result)
    link = moving_target(build_model(Setup.of(scene="walkers", output="wifi")), SNR_DB, interval_s=1 / RATE)
    frames = frames_in((out / "packets.pcap").read_bytes())
    numbers = [int.from_bytes(frame[22:24], "little") >> 4 for frame in frames]
    truths = [link.frames(range(number, number + 1))[1] for number in numbers]
    assert [frame.hex() for frame in frames] == [truth["packets"][0] for truth in truths]
    paths = np.concatenate([truth["paths"] for truth in truths])
    score = score_tracks(result.tracks, result.frame_numbers, result.times_s, paths)
    print(score)
    assert result.summary["complete"] and score["within_half_metre"] > 0.6
