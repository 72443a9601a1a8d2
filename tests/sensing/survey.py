"""`make sensing`: target lists, tracks and the user's position over many seeds, against their targets."""

from dsisd.threads import use_one_thread

use_one_thread()

import argparse  # noqa: E402
import sys  # noqa: E402
from concurrent.futures import ProcessPoolExecutor  # noqa: E402
from dataclasses import replace  # noqa: E402

import numpy as np  # noqa: E402

from dsisd.geometry import in_space  # noqa: E402
from orchestrator.results.truth import Truth  # noqa: E402
from orchestrator.tools.chains import fit_chains  # noqa: E402
from tests.scoring import solve  # noqa: E402
from tests.sensing.scores import ceiling, scene_of, score_points, score_user  # noqa: E402

FIRST_SEED, FIRST_TRACKED = 1000, 2000  # no constant was chosen on these
WITHIN, FALSE = "within_half_metre", "false_track_frames"
TRACKED = {WITHIN: (0.85, 1), FALSE: (0, 30), "swaps": (0, 1.5)}
LOCATED = {"median": (0, 0.12), "within": (0.9, 1)}
LISTED = {"found": (0.95, 1), "false": (0, 0.15), "over_bound": (0, 1.3), "in_ellipse": (0.9, 0.99), "ms": (0, 150)}
# The scene, the changes to it, and the least and the most for each figure that has a target.
ROWS = {
    "points": ("points", {}, LISTED),
    "points, 5 dB": ("points", {"snr_db": 5}, {}),
    "points, from symbols": ("points", {"output": "symbols", "symbols": 10, "snr_db": 8}, {"found": (0.95, 1)}),
    "walkers": ("walkers", {}, TRACKED),
    "walkers, 20 dB": ("walkers", {"snr_db": 20}, {WITHIN: (0.75, 1)}),
    "walkers, walls 0.6": ("walkers", {"walls": 0.6}, {WITHIN: (0.75, 1)}),
    "walkers, from symbols": ("walkers", {"output": "symbols", "symbols": 20, "snr_db": 17}, TRACKED),
    "walkers, 20 MHz": ("walkers", {"bandwidth_hz": 16e6, "user_antennas": 1}, {}),
    "walkers, Wi-Fi packets": ("walkers", {"output": "wifi"}, {WITHIN: (0.85, 1)}),
    "walkers, a station lost": ("walkers", {}, {WITHIN: (0.75, 1)}),
    "one walker": ("walkers", {"people": 1}, {}),
    "three walkers": ("walkers", {"people": 3}, {}),
    "nobody": ("walkers", {"people": 0}, {FALSE: (0, 0)}),
    "visitors": ("visitors", {}, {}),
    "cards": ("cards", {}, {"median_m": (0, 0.45)}),
    "cards, nobody": ("cards", {"people": 0}, {"tracks": (0, 0)}),
    "roaming": ("roaming", {}, LOCATED),
    "roaming, from symbols": ("roaming", {"output": "symbols", "symbols": 20, "snr_db": 7}, LOCATED),
    "ceiling": ("ceiling", {}, {"median": (0, 0.1)}),
}


def measure(name, seed):
    scene, changes, _ = ROWS[name]
    made = ceiling(seed, 400) if scene == "ceiling" else scene_of(scene, seed, **changes)
    if scene == "ceiling":
        survey = np.arange(0, 400, 4)
        chains = fit_chains(
            made.model, "bs1", made.recordings["bs1"].select(survey), in_space(made.truth["user"][survey])
        )
        made.recordings["bs1"] = replace(made.recordings["bs1"], calibration=chains.response)
    if name.endswith("lost"):
        made.recordings[f"bs{1 + seed % 4}"].channels[80:] = 0
    if scene == "points":
        figures = score_points(result := solve(made, prior="sparse"), made)
    elif "user" in made.truth:
        figures = score_user(result := solve(made), made.truth["user"])
    else:
        result = solve(made, truth=Truth(made.stored_truth, made.model))
        figures = result.summary.get("track_errors", {}) | {"tracks": result.summary["tracks"]}
        figures["smoothed_m"] = result.summary.get("smoothed_track_errors", {}).get("median_m")
    summary = result.summary
    return figures | {"ms": 1e3 * summary["seconds"] / summary["frames"]}, summary["warning_codes"]


def over_rooms(key, values):
    """A track's median error is None where it is over a metre, so those are combined by their own median."""
    if key.endswith("_m"):
        return np.median([np.inf if value is None else value for value in values])
    return np.mean([np.nan if value is None else value for value in values])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(ROWS))
    parser.add_argument("--seeds", type=int, default=12)
    parser.add_argument("--workers", type=int, default=1, help="More than one slows each, and so the times.")
    asked, missed = parser.parse_args(), []
    with ProcessPoolExecutor(asked.workers) as workers:
        for name in asked.names:
            first = FIRST_TRACKED if ROWS[name][0] in ("walkers", "visitors", "cards") else FIRST_SEED
            seeds = range(first, first + asked.seeds)
            runs, codes = zip(*workers.map(measure, [name] * len(seeds), seeds), strict=True)
            means = {key: over_rooms(key, [run[key] for run in runs]) for key in runs[0]}
            missed += [f"{name}: {key}" for key, (low, high) in ROWS[name][2].items() if not low <= means[key] <= high]
            warned = sorted(code for run in codes for code in set(run))
            print(f"{name:<24}", ", ".join(f"{key} {value:.3g}" for key, value in means.items()), *warned, flush=True)
    sys.exit(f"Missed: {'; '.join(missed)}" if missed else 0)
