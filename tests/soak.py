"""Seeded faults in real processes: `python -m tests.soak --faults 50 [--seed N]`.

Nothing may hang, every frame must appear once, and each must equal an in-process solve on the stations that served it.
"""

from dsisd.threads import use_one_thread

use_one_thread()

import argparse  # noqa: E402
import itertools  # noqa: E402
import random  # noqa: E402
import shutil  # noqa: E402
import statistics  # noqa: E402
import tempfile  # noqa: E402
import time  # noqa: E402
from collections import Counter, defaultdict  # noqa: E402
from pathlib import Path  # noqa: E402

from tests.network.episode import FAULTS, Episode  # noqa: E402

FAULTS_IN_A_RUN = 5
TARGET_SECONDS = 3.0


def soak(folder, faults, seed):
    """Returns the seconds in which each lost node was noticed, by kind of fault."""
    chance, noticed, victims, frames = random.Random(seed), defaultdict(list), Counter(), 0
    mixes = list(itertools.product(("dsisd", "weighted"), (True, False), (True, False)))
    chance.shuffle(mixes)
    kinds = itertools.cycle(chance.sample(FAULTS, len(FAULTS)))
    for number, (method, on_star, live) in enumerate(itertools.cycle(mixes)):
        if not (count := min(faults - victims.total(), FAULTS_IN_A_RUN)):
            break
        topology = "star" if on_star else chance.choice(["ring", "line", "complete"])
        print(f"run {number}: {method}, {topology}, {'live' if live else 'recorded'}", flush=True)
        with Episode(folder / f"run-{number}", method, topology, live, count, chance.randrange(2**31)) as episode:
            for kind in itertools.islice(kinds, count):
                victim = chance.choice([*episode.nodes, *["orchestrator"] * (kind != "cut")])
                time.sleep(chance.uniform(0, 0.3))
                seconds = episode.inject(kind, victim)
                print(f"  {kind} {victim}" + ("" if seconds is None else f": noticed in {seconds:.2f} s"), flush=True)
                victims[victim.rstrip("0123456789").replace("bs", "station")] += 1
                noticed[kind] += [] if seconds is None else [seconds]
            frames += episode.finish()
    print(f"{faults} faults ({', '.join(f'{n} of {who}' for who, n in sorted(victims.items()))}) in {number} runs.")
    print(f"All {frames:,} frames appeared once, and equal an in-process solve on their stations.")
    return noticed


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=50)
    parser.add_argument("--seed", type=int, default=0)
    arguments, began = parser.parse_args(), time.monotonic()
    folder = Path(tempfile.mkdtemp(prefix="dsisd-soak-"))
    print(f"Logs are in {folder}, and stay there after a failure.", flush=True)
    noticed = soak(folder, arguments.faults, arguments.seed)
    shutil.rmtree(folder)
    for kind, times in sorted(noticed.items()):
        if times:
            over = f"{sum(seconds > TARGET_SECONDS for seconds in times)} of {len(times)} over {TARGET_SECONDS:g} s"
            print(f"{kind:<8} noticed in {statistics.median(times):.2f} s (median), {max(times):.2f} s at most; {over}")
    print(f"It took {time.monotonic() - began:.0f} s.")


if __name__ == "__main__":
    main()
