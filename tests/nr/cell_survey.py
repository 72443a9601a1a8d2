"""`make nr-cells`: blocks found, false and repeated in drawn cells. The arguments are a count and the first seed."""

from dsisd.threads import use_one_thread

use_one_thread()

import sys  # noqa: E402
from collections import Counter  # noqa: E402

import numpy as np  # noqa: E402

from dsisd import api  # noqa: E402
from tests.nr.drawn_cells import drawn_cell, score  # noqa: E402

LEAST_SHARE = 0.95


def main(cells=200, first=0):
    totals, failures = Counter(), 0
    for seed in range(first, first + cells):
        arguments = drawn_cell(np.random.default_rng(seed))
        made = api.simulate(**arguments, seed=seed)
        totals.update(figures := score(made, made.solve()))
        if figures["false"] or figures["repeated"] or figures["found"] < LEAST_SHARE * figures["sent"]:
            failures += 1
            print(f"Seed {seed}: {figures}, for {arguments}", flush=True)
    print(f"{cells} cells, of which {failures} fall short:", ", ".join(f"{n:,} {key}" for key, n in totals.items()))
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
