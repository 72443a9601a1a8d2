"""`make mishaps`: every mishap over many seeds, and the expected error rate against the true one."""

from dsisd.threads import use_one_thread

use_one_thread()

import argparse  # noqa: E402
import sys  # noqa: E402

from dsisd.simulation import Setup, simulate  # noqa: E402
from tests.scoring import solve, symbol_error_rate  # noqa: E402
from tests.trust.mishaps import CURED, MAKERS, expected_outcome, is_cured, outcome  # noqa: E402

METHODS = ("dsisd", "weighted", "central", "local")
CURVES = {"bpsk": range(-4, 17, 2), "qpsk": range(2, 25, 3), "16qam": range(10, 35, 4)}


def mishaps(seeds, names):
    failures = 0
    for name in names:
        wrong, expected = [], expected_outcome(name)
        for seed in range(seeds):
            case, control = MAKERS[name](seed)
            for method in METHODS[:2]:
                found = outcome(case, method=method), outcome(control, method=method)
                if found != (expected, ("quiet", set())):
                    wrong.append((seed, method, *found))
                elif name in CURED and not is_cured(case, control, name, method=method):
                    wrong.append((seed, method, "cured, with another result than the control's"))
        said = f"{2 * seeds - len(wrong)} of {2 * seeds} {expected[0]} by this name alone, with a quiet control"
        print(f"{name:<18}{said}", *wrong, flush=True)
        failures += len(wrong)
    return failures


def rates(frames):
    failures = 0
    for method in METHODS:
        ratios = []
        for modulation, levels in CURVES.items():
            for snr_db in levels:
                made = simulate(Setup(snr_db=snr_db, modulation=modulation, frames=frames, cells=16))
                result = solve(made, method=method)
                if 0.002 <= (true := symbol_error_rate(result, made)) <= 0.2:
                    ratios.append(result.summary["expected_symbol_error_rate"] / true)
        print(
            f"{method:<18}expected over true: {min(ratios):.2f} to {max(ratios):.2f}, at {len(ratios)} points",
            flush=True,
        )
        failures += sum(not 0.5 <= ratio <= 2 for ratio in ratios)
    return failures


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(MAKERS))
    parser.add_argument("--seeds", type=int, default=16)
    parser.add_argument("--frames", type=int, default=200)
    asked = parser.parse_args()
    sys.exit(bool(mishaps(asked.seeds, asked.names * bool(asked.seeds)) + (asked.frames and rates(asked.frames))))
