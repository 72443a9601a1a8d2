"""Paper frames over a slow link: `python -m tests.slow_links [--mbits 1]`.

One station, all stations or fusion is behind it. No node may be lost, no batch may be solved twice, and the result
and its byte counts must equal those of an in-process solve.
"""

from dsisd.threads import use_one_thread

use_one_thread()

import argparse  # noqa: E402
import tempfile  # noqa: E402
import time  # noqa: E402
from contextlib import ExitStack, contextmanager  # noqa: E402
from pathlib import Path  # noqa: E402

from dsisd.settings import Settings  # noqa: E402
from dsisd.simulation import Setup, simulate  # noqa: E402
from orchestrator.running.solve import solve_in_process  # noqa: E402
from tests.cluster import Cluster  # noqa: E402
from tests.network.relay import Line, Relay  # noqa: E402
from tests.network.support import Background, assert_close, read_result  # noqa: E402

FRAMES = {"weighted": 800, "dsisd": 20}
PLACEMENTS = {"one station": ["bs2"], "all stations": ["bs1", "bs2", "bs3"], "fusion": ["fusion"]}
MOST_SECONDS = 900


@contextmanager
def scenario_behind(line, behind, cluster, model):
    with ExitStack() as stack:
        # Fusion dials the stations, so its links pass through their addresses.
        relayed = cluster.addresses if "fusion" in behind else behind
        relays = {
            name: stack.enter_context(Relay(cluster.addresses[name], line, name not in behind)) for name in relayed
        }
        yield cluster.scenario(model, {name: relay.address for name, relay in relays.items()})


def check_run(scenario, out, made, method):
    with Background(out.with_suffix(".log"), "run", scenario, "--out", out, "--method", method) as run:
        run.process.wait(MOST_SECONDS)
        run.end(0)
    assert (faults := run.events("node lost") + run.events("batch interrupted")) == [], faults
    result, expected = read_result(out), solve_in_process(made.model, made.recordings, Settings(method))
    assert_close(result, expected)
    assert result.summary["backhaul_links"] == expected.summary["backhaul_links"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--mbits", type=float, default=1.0)
    rate = 1e6 * parser.parse_args().mbits
    for method, frames in FRAMES.items():
        made = simulate(Setup(frames=frames))
        with tempfile.TemporaryDirectory(prefix="dsisd-slow-") as folder, Cluster(Path(folder)) as cluster:
            cluster.start_on_files(made)
            for placement, behind in PLACEMENTS.items():
                line, began = Line(rate), time.monotonic()
                with scenario_behind(line, behind, cluster, made.model) as scenario:
                    check_run(scenario, cluster.folder / "out", made, method)
                took = f"{line.carried / 1e6:.1f} MB in {time.monotonic() - began:.0f} s"
                print(f"{method:<9} {placement:<13} {took}; queue at most {line.longest_queue:.2f} s", flush=True)


if __name__ == "__main__":
    main()
