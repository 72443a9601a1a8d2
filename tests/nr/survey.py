"""`make nr`: false passes on noise, growth with the band, and tracks from slots."""

from dsisd.threads import use_one_thread

use_one_thread()

import sys  # noqa: E402
import tracemalloc  # noqa: E402
from dataclasses import replace  # noqa: E402

from dsisd.simulation import Setup, simulate  # noqa: E402
from dsisd.waveforms.nr.config import Nr, NrUser  # noqa: E402
from orchestrator.results.scoring import score_tracks  # noqa: E402
from tests.nr.test_receiver import SHORTEST, passes_on_noise  # noqa: E402
from tests.nr.uplinks import all_right, link_of  # noqa: E402
from tests.scoring import solve  # noqa: E402

ONE_USER = Nr(30, 42, 8, (NrUser(1, (0, 1), 14),))


def cost(blocks):
    made = link_of(replace(ONE_USER, resource_blocks=blocks), 15, 8, antennas=4).simulate()
    seconds = min(solve(made, batch=1).summary["seconds"] for _ in range(3)) / 8
    tracemalloc.start()
    assert all_right(solve(made, batch=1), made)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    print(f"{blocks} resource blocks: {1e3 * seconds:.0f} ms a slot, and {peak / 1e6:.1f} MB at the peak", flush=True)
    return seconds, peak


if __name__ == "__main__":
    narrow, _, wide = map(cost, (27, 106, 273))
    growth = max(large / small for small, large in zip(narrow, wide, strict=True))
    false = [passes_on_noise(nr, 10_000, stations) for nr, stations in ((ONE_USER, 3), (SHORTEST, 1))]
    print(f"Passes in 10,000 slots of noise: {false[0]}, and {false[1]} with the shortest blocks", flush=True)
    made = simulate(Setup.of(scene="walkers", output="nr", seed=2000, snr_db=20))
    result = solve(made)
    print("Two walkers:", score_tracks(result.tracks, result.frame_numbers, result.times_s, made.truth["paths"]))
    sys.exit(int(any(false) or growth > 1.25 * 273 / 27))
