"""Paper frames over slow links and long ones: `python -m tests.slow_links [--mbits 1] [--only slow|long]`.

No node may be lost, and no batch may be solved twice. The result and its byte counts must equal those of an in-process
solve. With `--stale`, the result may instead have twice the errors, plus 0.001. Times are the summary's `seconds`,
without start-up and pictures. They depend on the host's load, so they are printed and not checked.
"""

from dsisd.threads import use_one_thread

use_one_thread()

import argparse  # noqa: E402
import tempfile  # noqa: E402
from contextlib import ExitStack, contextmanager  # noqa: E402
from pathlib import Path  # noqa: E402

from dsisd.settings import Settings  # noqa: E402
from dsisd.simulation import Setup, simulate  # noqa: E402
from orchestrator.running.solve import solve_in_process  # noqa: E402
from tests.cluster import Cluster  # noqa: E402
from tests.network.relay import Line, Relay  # noqa: E402
from tests.network.support import Background, assert_close, read_result  # noqa: E402
from tests.scoring import symbol_error_rate  # noqa: E402

FRAMES = {"weighted": 800, "dsisd": 20}
PLACEMENTS = {"one station": ["bs2"], "all stations": ["bs1", "bs2", "bs3"], "fusion": ["fusion"]}
MOST_SECONDS = 900
WIDE = 1e9  # bits a second
DISTANT = ["bs3"]  # On a ring too, its neighbours dial it, so all its links pass through its address.


@contextmanager
def scenario_behind(line, behind, cluster, model):
    with ExitStack() as stack:
        # Fusion dials the stations, so its links pass through their addresses.
        relayed = cluster.addresses if "fusion" in behind else behind
        relays = {
            name: stack.enter_context(Relay(cluster.addresses[name], line, name not in behind)) for name in relayed
        }
        yield cluster.scenario(model, {name: relay.address for name, relay in relays.items()})


@contextmanager
def cluster_on(made):
    with tempfile.TemporaryDirectory(prefix="dsisd-slow-") as folder, Cluster(Path(folder)) as cluster:
        cluster.start_on_files(made)
        yield cluster


def check_run(cluster, made, line, behind, method, topology="star", stale=0):
    out = cluster.folder / "out"
    flags = ["--out", out, "--method", method, "--topology", topology, *(["--stale", stale] if stale else [])]
    with (
        scenario_behind(line, behind, cluster, made.model) as scenario,
        Background(out.with_suffix(".log"), "run", scenario, *flags) as run,
    ):
        run.process.wait(MOST_SECONDS)
        run.end(0)
    assert (faults := run.events("node lost") + run.events("batch interrupted")) == [], faults
    result, expected = read_result(out), solve_in_process(made.model, made.recordings, Settings(method), topology)
    if stale:
        found, synchronous = symbol_error_rate(result, made), symbol_error_rate(expected, made)
        assert found <= 2 * synchronous + 0.001, (found, synchronous)
    else:
        assert_close(result, expected)
        assert result.summary["backhaul_links"] == expected.summary["backhaul_links"]
    return result


def report(case, line, result, *more):
    took = f"{line.carried / 1e6:.1f} MB in {result.summary['seconds']:.1f} s"
    print(f"{case:<42} {took}", f"queue at most {line.longest_queue:.2f} s", *more, sep="; ", flush=True)


def slow_links(rate):
    for method, frames in FRAMES.items():
        made = simulate(Setup(frames=frames))
        with cluster_on(made) as cluster:
            for placement, behind in PLACEMENTS.items():
                line = Line(rate)
                report(f"{method}, {placement}", line, check_run(cluster, made, line, behind, method))


def long_links(rate):
    for method, frames in {"weighted": 1000, "dsisd": 40}.items():
        made = simulate(Setup(frames=frames))
        with cluster_on(made) as cluster:
            check_run(cluster, made, Line(WIDE, 0), DISTANT, method)  # The nodes' first run loads their kernels.
            for bits, delay in ((WIDE, 0), (WIDE, 20), (WIDE, 50), (WIDE, 200), (rate, 200)):
                line = Line(bits, delay / 1000)
                result = check_run(cluster, made, line, DISTANT, method)
                report(f"{method}, {delay} ms, {bits / 1e6:g} Mbit/s", line, result)


def stale_rounds():
    for snr in (10, 0):  # The paper's 10 dB leaves no errors to compare.
        made = simulate(Setup(frames=40, snr_db=snr))
        with cluster_on(made) as cluster:
            check_run(cluster, made, Line(WIDE, 0), DISTANT, "dsisd")
            for topology in ("star", "ring"):
                seconds = {}
                for stale in (0, 4):
                    line = Line(WIDE, 0.2)
                    result = check_run(cluster, made, line, DISTANT, "dsisd", topology, stale)
                    seconds[stale] = result.summary["seconds"]
                    errors = f"symbol error rate {symbol_error_rate(result, made):.4f}"
                    share = [f"{seconds[stale] / seconds[0]:.2f} of the synchronous time"] if stale else []
                    report(f"{topology}, 200 ms, {snr} dB, --stale {stale}", line, result, errors, *share)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--mbits", type=float, default=1.0)
    parser.add_argument("--only", choices=("slow", "long"))
    arguments = parser.parse_args()
    if arguments.only != "slow":
        stale_rounds()
        long_links(1e6 * arguments.mbits)
    if arguments.only != "long":
        slow_links(1e6 * arguments.mbits)


if __name__ == "__main__":
    main()
