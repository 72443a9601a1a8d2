"""Real station and fusion processes on loopback, started as a user would start them."""

import json
import subprocess

from orchestrator.scenario import write_scenario
from orchestrator.scenario.writer import file_stems
from tests.support import DSISD


class Cluster:
    """Use as a context manager, which kills whatever still runs."""

    def __init__(self, folder):
        self.folder = folder
        self.processes, self.addresses, self._commands = {}, {}, {}

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self.processes.values():
            process.kill()
            process.communicate()

    def start(self, nodes, command=DSISD):
        """`nodes` maps each name to its extra flags. The node named fusion is fusion."""
        for name, flags in nodes.items():
            role = ["fusion"] if name == "fusion" else ["station", "--name", name]
            self._commands[name] = [*command, *role, *map(str, flags)]
            self._spawn(name, "127.0.0.1:0")
        for name in nodes:
            self._await(name)

    def start_on_files(self, made, *flags, fusion=True):
        """A station on each of a simulation's recordings, and fusion."""
        write_scenario(self.folder / "files", made.model, made.recordings)
        stems = file_stems(made.model.names).items()
        nodes = {name: ["--samples", self.folder / "files" / f"{stem}.npy", *flags] for name, stem in stems}
        self.start(nodes | ({"fusion": []} if fusion else {}))

    def restart(self, name):
        """Kill the node if it still runs, and start it again at the same address."""
        self.processes[name].kill()
        self.processes[name].communicate()
        self._spawn(name, self.addresses[name])
        self._await(name)

    def scenario(self, model, addresses=None):
        """A scenario that finds every node at its address, or at the one given for it here."""
        return write_scenario(self.folder / "remote", model, {}, addresses=self.addresses | (addresses or {}))

    def log(self, name):
        return self.folder / f"node-{list(self._commands).index(name)}.log"

    def events(self, name):
        """The node's log so far, every whole line of which must be JSON."""
        return [json.loads(line) for line in self.log(name).read_text().split("\n")[:-1]]

    def _spawn(self, name, address):
        with self.log(name).open("a") as log:
            command = [*self._commands[name], "--listen", address]
            self.processes[name] = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=log, text=True)

    def _await(self, name):
        line = self.processes[name].stdout.readline()
        assert " is listening on " in line, self.log(name).read_text()
        self.addresses[name] = line.split()[-1]
