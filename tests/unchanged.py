"""Solves every shared scenario with every method, here and at another commit, and lists the results that differ.

`python -m tests.unchanged COMMIT` checks a change that should alter no result.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from tests.support import SHARED, export_commit

ROOT = Path(__file__).parents[1]
ROUNDING = 1e-3  # of an array's largest value, since single-precision errors grow over the rounds
# It runs in either checkout, so it uses only the public interface.
RECORD = """
import sys, warnings
from pathlib import Path
import numpy as np
from dsisd import api

warnings.simplefilter("ignore")
shared, out = map(Path, sys.argv[1:])
for path in sorted(shared.rglob("scenario.toml")):
    for method in ("dsisd", "weighted", "central", "local"):
        try:
            result = api.solve_scenario(path, method=method)
            arrays = {**result.arrays, "codes": np.array(result.summary["warning_codes"], str)}
        except api.InputError:
            arrays = {"refused": np.array(True)}
        np.savez(out / " ".join([*path.relative_to(shared).parts[:-1], f"{method}.npz"]), **arrays)
"""


def difference(before, after):
    """How two arrays differ, or an empty string. Only floats may differ, and only by rounding."""
    if (before.shape, before.dtype.kind) != (after.shape, after.dtype.kind):
        return f"{before.dtype}{before.shape} became {after.dtype}{after.shape}"
    if before.dtype.kind not in "fc":
        return "" if np.array_equal(before, after) else f"{np.count_nonzero(before != after)} values differ"
    size = abs(before[np.isfinite(before)]).max(initial=0)
    is_close = np.isclose(after, before, rtol=0, atol=ROUNDING * size, equal_nan=True)
    return "" if is_close.all() else f"values of up to {size:.3g} differ by {abs(after - before)[~is_close].max():.3g}"


def differences(before, after):
    with np.load(before) as old, np.load(after) as new:
        yield from (f"{key} is on one side only" for key in sorted(set(old) ^ set(new)))
        yield from (f"{key}: {how}" for key in old if key in new and (how := difference(old[key], new[key])))


def main(commit):
    with tempfile.TemporaryDirectory() as folder:
        source, before, after = (Path(folder, name) for name in ("source", "before", "after"))
        for each in (source, before, after):
            each.mkdir()
        export_commit(commit, source)
        runs = [
            subprocess.Popen([sys.executable, "-c", RECORD, SHARED, out], cwd=checkout)
            for checkout, out in ((source, before), (ROOT, after))
        ]
        codes = [run.wait() for run in runs]
        if any(codes) or not (results := sorted(before.iterdir())):
            sys.exit(f"The scenarios in {SHARED} could not be solved.")
        changed = {path.stem: found for path in results if (found := list(differences(path, after / path.name)))}
    for name, found in changed.items():
        print(f"{name}: {'; '.join(found)}")
    print(f"{len(results) - len(changed)} of {len(results)} runs give what they gave at {commit}.")
    sys.exit(bool(changed))


if __name__ == "__main__":
    main(sys.argv[1])
