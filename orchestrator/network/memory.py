"""All nodes in one process, with the same programs, mailboxes and rounding as over gRPC."""

from collections import Counter
from collections.abc import Callable, Mapping

from dsisd.methods.common.node import Node
from dsisd.methods.table import open_node
from dsisd.model import FUSION, Model
from dsisd.protocol.control import Finished, Start, Traffic
from dsisd.protocol.mailbox import Mailbox
from dsisd.protocol.messages import Envelope
from dsisd.protocol.program import Plan, ProtocolError
from dsisd.protocol.runner import Runner
from dsisd.protocol.solution import Solution
from dsisd.recording import Layout, Recording
from dsisd.wire.codec import link_size
from orchestrator.network.impairment import DelayedLinks
from orchestrator.network.pacing import Pacer
from orchestrator.network.services import admm_program

Observer = Callable[[str, str, Envelope], None]  # sender, receiver, message


class MemoryNetwork:
    """The recordings were read as `model` says. `observer` sees every message, so experiments can follow iterates."""

    def __init__(self, model: Model, recordings: Mapping[str, Recording], observer: Observer | None = None) -> None:
        self._layouts = {name: Layout.of(model, name) for name in model.names}
        self._recordings = recordings
        self._observer = observer
        self._plans: Mapping[str, Plan] = {}
        self._nodes: dict[str, Node] = {}
        self.mailboxes: dict[str, Mailbox] = {}

    def connect(self, plans: Mapping[str, Plan]) -> None:
        if plans is not self._plans:
            self._nodes = {name: open_node(plan, admm_program(name)) for name, plan in plans.items()}
            self._plans = plans
            self.mailboxes = {name: Mailbox(plan.place.neighbours) for name, plan in plans.items()}

    def solve(self, start: Start, pacer: Pacer) -> dict[str, Finished]:
        runners = {name: self._runner(name, start) for name in self._plans}
        sent = {name: Counter[str]() for name in runners}
        solutions: dict[str, Solution | None] = {}
        links = DelayedLinks(self._plans, tuple(self._layouts), int(start.frames[0]) if len(start.frames) else 0)
        while runners:
            ready = [name for name, runner in runners.items() if runner.ready]
            for name in ready:
                output = runners[name].step(runners[name].take())
                pacer.add_reports(name, output.reports)
                for peer, envelope in output.sends:
                    sent[name][peer] += link_size(envelope) * links.send(name, peer, envelope)
                if output.finished:
                    solutions[name] = output.solution
                    self.mailboxes[name].next_batch()
                    del runners[name]
            is_busy = bool(ready or links)
            for transit in links.end_turn():
                self.deliver(*transit)
            if is_busy:
                continue
            if all(runner.at_checkpoint for runner in runners.values()):
                running = pacer.grant()
                for runner in runners.values():
                    runner.grant(running)
            else:
                self.stalled(runners)
        return {
            name: Finished((), tuple(Traffic(*link) for link in sent[name].items()), solutions[name]) for name in sent
        }

    def deliver(self, sender: str, receiver: str, envelope: Envelope) -> None:
        if self._observer is not None:
            self._observer(sender, receiver, envelope)
        self.mailboxes[receiver].put(sender, envelope)

    def stalled(self, runners: Mapping[str, Runner]) -> None:
        waits = (f"{name} waits for {', '.join(run.waiting_for)}" for name, run in runners.items() if run.waiting_for)
        raise ProtocolError(f"no node can go on: {'; '.join(waits)}")

    def _runner(self, name: str, start: Start) -> Runner:
        recording = None
        if name != FUSION:
            layout = Layout.of(self._plans[name].model, name)
            recording = start.select(self._recordings[name]).reread(self._layouts[name], layout)
        return Runner(self._nodes[name].solve(start.for_node(self._plans[name].place), recording), self.mailboxes[name])
