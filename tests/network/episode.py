"""One run of the soak: four stations behind proxies, an orchestrator, and the faults that can be done to them."""

import signal
import threading
import time
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from contextlib import ExitStack
from datetime import datetime

from dsisd.settings import Settings
from tests.cluster import Cluster
from tests.network.proxy import Proxy
from tests.network.support import (
    PATIENCE,
    Background,
    assert_solved_as_served,
    feeding,
    read_result,
    small,
    wait_until,
)

FAULTS = ("kill", "freeze", "restart", "cut")
RATE = 5  # live frames a second
BATCH, DELAY = 4, 0.03  # with these a recorded run solves under 20 frames a second, and so outlasts its faults
FRAMES_A_FAULT = 300


def logged_at(event):
    return datetime.fromisoformat(event["time"]).timestamp()


class Episode(ExitStack):
    def __init__(self, folder, method, topology, live, faults, seed):
        super().__init__()
        self._folder, self._topology, self._live = folder, topology, live
        self._settings = Settings(method, rounds=6 if method == "dsisd" else 2)
        frames = RATE * PATIENCE * (faults + 1) if live else FRAMES_A_FAULT * faults
        self._made = small(stations=4, frames=frames, seed=seed)
        self.nodes = [*self._made.model.names, *["fusion"] * (topology == "star")]
        self._fed, self._last, self._starts = 0, frames, 0

    def __enter__(self):
        self._folder.mkdir()
        try:
            self._begin()
        except BaseException:
            self.close()
            raise
        return self

    def inject(self, kind, victim):
        """Do the fault, undo it, and wait until all stations serve again. Returns how long it took to be noticed."""
        if victim == "orchestrator":
            return self._upset_orchestrator(kind)
        process, began = self._cluster.processes[victim], time.time()
        if kind == "cut":
            self._proxies[victim].cut = "all"
        else:
            process.send_signal(signal.SIGSTOP if kind == "freeze" else signal.SIGKILL)
        if kind == "restart":
            self._cluster.restart(victim)
        lost = self._run.wait_for(
            "node lost", lambda event: event["peer"] == victim and logged_at(event) > began - 0.01
        )
        if kind != "restart" and victim != "fusion":
            self._run.wait_for(
                "batch stored", lambda event: logged_at(event) > began and victim not in event["stations"]
            )
        if kind == "kill":
            self._cluster.restart(victim)
        self._proxies[victim].cut = None
        process.send_signal(signal.SIGCONT)
        self._await_everyone()
        return logged_at(lost) - began

    def finish(self):
        """Let the run end, check its result, and return its number of frames."""
        for proxy in self._proxies.values():
            proxy.delay = 0
        if self._live:
            self._last = self._fed + 2
            self._run.wait_for("batch stored", lambda event: event["first"] + event["frames"] == self._last)
            self._run.process.send_signal(signal.SIGINT)
        else:  # the frames that are left over go in large batches
            self._run.process.send_signal(signal.SIGINT)
            self._run.end(130)
            self._start_run(batch=FRAMES_A_FAULT)
        self._run.end(0, 3)
        result = read_result(self._folder / "out")
        assert self._run.process.returncode == (3 if result.summary["stations_lost"] else 0)
        assert_solved_as_served(result, self._made, self._settings, self._topology, range(self._last))
        for name in self.nodes:
            assert not [event for event in self._cluster.events(name) if "traceback" in event]
        return self._last

    def _begin(self):
        self._cluster = cluster = self.enter_context(Cluster(self._folder))
        if self._live:
            cluster.start({name: [] for name in self.nodes})
        else:
            cluster.start_on_files(self._made, fusion="fusion" in self.nodes)
        delay = 0 if self._live else DELAY
        self._proxies = {name: self.enter_context(Proxy(cluster.addresses[name], delay)) for name in self.nodes}
        self._scenario = cluster.scenario(self._made.model, {name: at.address for name, at in self._proxies.items()})
        self._start_run()
        if self._live:
            self.callback(setattr, self, "_last", 0)
            self._run.wait_for("node up")
            threading.Thread(target=self._feed, daemon=True).start()
        self._await_everyone()

    def _start_run(self, batch=BATCH):
        flags = ["--method", self._settings.method, "--rounds", self._settings.rounds, "--topology", self._topology]
        flags += ["--live"] if self._live else ["--batch", batch]
        flags += ["--out", self._folder / "out", "--fusion-wait", PATIENCE, *["--resume"] * bool(self._starts)]
        self._starts += 1
        self._run = self.enter_context(
            Background(self._folder / f"run-{self._starts}.log", "run", self._scenario, *flags)
        )

    def _upset_orchestrator(self, kind):
        self._run.process.send_signal(signal.SIGSTOP if kind == "freeze" else signal.SIGKILL)
        if kind != "restart":
            wait_until(lambda: not any(map(self._sessions, self.nodes)), "the nodes to free the run")
        if kind == "freeze":
            self._run.process.send_signal(signal.SIGCONT)
        else:
            self._run.process.wait()
            self._start_run()
        self._await_everyone()

    def _sessions(self, name):
        count = 0
        for event in (event["event"] for event in self._cluster.events(name)):
            count = 0 if event == "listening" else count + (event == "session opened") - (event == "session closed")
        return count

    def _await_everyone(self):
        since = time.time()
        for _ in range(2):  # the first may have been solved before the fault, and only stored after it
            whole = self._run.wait_for(
                "batch stored", lambda event, since=since: logged_at(event) > since and len(event["stations"]) == 4
            )
            since = logged_at(whole)

    def _feed(self):
        """The radios, in step with each other. A station that is slow to answer goes without the next frames."""
        with ThreadPoolExecutor(4) as pool, ExitStack() as stack:
            addresses = {name: self._cluster.addresses[name] for name in self._made.model.names}
            radios = {name: stack.enter_context(feeding(address)) for name, address in addresses.items()}
            pushes = dict.fromkeys(radios, pool.submit(int))
            while self._fed < self._last:
                wait(pushes.values(), return_when=FIRST_COMPLETED)
                free = [name for name in radios if pushes[name].done()]
                for name in free:
                    pushes[name] = pool.submit(radios[name], self._fed, self._made.recordings[name].samples[self._fed])
                wait([pushes[name] for name in free], timeout=1)
                self._fed += 1
                time.sleep(1 / RATE)
