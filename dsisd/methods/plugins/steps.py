"""Carries out what a plugin yields. All stations take each step together, so one that is out of step is noticed."""

from collections.abc import Generator, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dsisd.arrays import Array
from dsisd.errors import InputError, require
from dsisd.methods.common.node import Node
from dsisd.methods.plugins.station import END, MIX, REPORT, SEND, SUM, SWAP, Request, Station
from dsisd.model import FUSION
from dsisd.protocol import tree
from dsisd.protocol.messages import Decisions, Part, Shared
from dsisd.protocol.program import Exchange, ProtocolError, Report, Steps
from dsisd.registry import returned

MOST_AXES = 8  # that a link carries
NARROW_INTEGERS = (np.int8, np.uint8, np.int16, np.uint16)


class Collective:
    """One node's part in a plugin's steps, for a batch of so many frames."""

    def __init__(self, node: Node, frames: int) -> None:
        self._place, self._stations, self._frames = node.place, node.plan.stations, frames
        self._source, self._residuals = f"--method {node.method.name}", node.method.residuals
        self._round = 0

    def run(self, station: Station, steps: Generator[Any, Any, Any]) -> Steps[Any]:
        """Step a plugin's generator at a station, and return what it returns."""
        reply: Any = None
        while True:
            try:
                request = steps.send(reply)
            except StopIteration as end:
                return end.value
            expected = "to be given station.mix, station.send, station.report, station.sum or station.swap"
            require(isinstance(request, Request), self._source, expected, type(request).__name__)
            if request.step == REPORT:
                reply = yield self._report(request.values)
            elif request.step == SEND:
                reply = yield from self._send(station.neighbours, request.values)
            elif request.step == SUM:
                reply = yield from self._sum(self._own(SUM, request.values))
            elif request.step == MIX:
                reply = yield from self._mix(station.weights, self._own(MIX, request.values))
            else:
                reply = yield from self._swap(self._own(SWAP, request.values))

    def relay(self) -> Steps[Shared]:
        """Serve the stations' steps at fusion, and return the sum of their results."""
        while True:
            received = yield from tree.from_children(self._place, Shared)
            messages = list(received.values())
            self._require_one_step(messages)
            first, parts = messages[0], [part for message in messages for part in message.parts]
            if first.step == END:
                return self._total(messages)
            if first.step in (SUM, MIX):
                yield from tree.broadcast(self._place, Shared, self._total(messages))
            else:
                yield Exchange({name: replace(first, parts=_addressed_to(name, parts)) for name in received})

    def end(self, results: Sequence[Array]) -> Steps[Shared]:
        """Add up the stations' results on the way to the root."""
        require(self._round or not self._residuals, self._source, "a station.report of its residual_names", "none")
        parts = tuple(Part(self._place.name, values) for values in results)
        return (yield from self._add_up(Shared(END, parts, self._round)))

    def decisions(self, end: Shared) -> Steps[Decisions]:
        """Wait for the root's decisions. A parent that has not ended sends another step instead."""
        parent = self._place.parent
        assert parent is not None
        message = (yield Exchange(expect=(parent,)))[parent]
        if isinstance(message, Shared):
            self._require_one_step([end, message])
        if not isinstance(message, Decisions):
            raise ProtocolError(f"expected Decisions from {parent}, found {type(message).__name__}")
        return message

    def _sum(self, own: Shared) -> Steps[Array]:
        total = yield from self._add_up(own)
        if self._place.parent is not None:
            total = yield from tree.from_parent(self._place, Shared)
            self._require_one_step([own, total])
        yield from tree.broadcast(self._place, Shared, total)
        return _single(total.parts[0].values)

    def _swap(self, own: Shared) -> Steps[dict[str, Array]]:
        return self._exchange(own, dict.fromkeys(self._place.neighbours, own))

    def _mix(self, weights: Mapping[str, float], own: Shared) -> Steps[Array]:
        if self._place.parent == FUSION:
            # All weights are equal here, so fusion can return one sum and not every station's array.
            return (yield from self._sum(own)) / self._stations
        arrays = {self._place.name: _single(own.parts[0].values)} | (yield from self._swap(own))
        self._require_one_shape(MIX, arrays.values())
        return np.sum([weights[name] * values for name, values in arrays.items()], axis=0)

    def _send(self, neighbours: tuple[str, ...], arrays: object) -> Steps[dict[str, Array]]:
        source = f"{self._source}: station.send"
        if not isinstance(arrays, Mapping):
            raise InputError(f"{source}: expected a dict of arrays by neighbour, found {type(arrays).__name__}")
        for name in arrays:
            expected = f"a neighbour of {self._place.name} ({', '.join(neighbours) or 'it has none'})"
            require(name in neighbours, source, expected, repr(name))
        parts = tuple(Part(self._place.name, self._packed(values), str(name)) for name, values in arrays.items())
        own = Shared(SEND, parts, self._round)
        # The other neighbours get an empty message, so that none waits for an array that will never come.
        return self._exchange(
            own,
            {
                name: own if name == FUSION else replace(own, parts=_addressed_to(name, parts))
                for name in self._place.neighbours
            },
        )

    def _exchange(self, own: Shared, sent: Mapping[str, Shared]) -> Steps[dict[str, Array]]:
        received = (yield Exchange(sent, self._place.neighbours, Shared)).values()
        self._require_one_step([own, *received])
        return {part.station: _single(part.values) for message in received for part in message.parts}

    def _report(self, residuals: Mapping[str, Any]) -> Report:
        source, names = f"{self._source}: station.report", self._residuals
        require(names, source, "the method to have the attribute residual_names", "none")
        require(set(residuals) == set(names), source, ", ".join(names), ", ".join(residuals) or "nothing")
        errors, sizes = np.ones((2, self._frames, len(names)))
        for column, name in enumerate(names):
            arrays = residuals[name] if isinstance(residuals[name], tuple) else (residuals[name],)
            require(len(arrays) in (1, 2), source, f"an array or a pair for {name}", f"{len(arrays)} arrays")
            for energies, values in zip((errors, sizes), arrays, strict=False):
                flat = self._checked(f"values of {name}", values).reshape(self._frames, -1)
                energies[:, column] = np.square(abs(flat), dtype=float).sum(axis=1)
        self._round += 1
        return Report(self._round, np.full(self._frames, self._round), False, errors, sizes)

    def _own(self, step: str, values: object) -> Shared:
        return Shared(step, (Part(self._place.name, self._packed(values)),), self._round)

    def _packed(self, values: Any) -> Array:
        """An array as it travels: in its own type if that is narrower than single precision."""
        single = self._checked("values", values)
        require(single.ndim <= MOST_AXES, self._source, f"at most {MOST_AXES} axes", str(single.ndim))
        own = np.asarray(values).dtype
        return single.astype(own.newbyteorder("=")) if own.itemsize < 4 else single

    def _checked(self, what: str, values: Any) -> Array:
        try:
            shape = np.shape(values)
        except ValueError:  # The rows differ in length, which `returned` refuses.
            shape = ()
        return returned(self._source, f"{what}, frames first,", values, (self._frames, *shape[1:]))

    def _add_up(self, own: Shared) -> Steps[Shared]:
        """Return the sum over this node's subtree, and send it to the parent."""
        total = self._total([own, *(yield from tree.from_children(self._place, Shared)).values()])
        yield from tree.to_parent(self._place, total)
        return total

    def _total(self, messages: list[Shared]) -> Shared:
        self._require_one_step(messages)
        first, totals = messages[0], []
        is_alike = all(len(message.parts) == len(first.parts) for message in messages)
        require(is_alike, self._source, "all stations or none to return an image", "some that do")
        for parts in zip(*(message.parts for message in messages), strict=True):
            self._require_one_shape(first.step, arrays := [part.values for part in parts])
            totals.append(Part(self._place.name, total := _added(arrays)))
            require(np.isfinite(total).all(), self._source, "a sum that is finite in single precision", "infinity")
        return replace(first, parts=tuple(totals))

    def _require_one_shape(self, step: str, arrays: Iterable[Array]) -> None:
        shapes = sorted({values.shape for values in arrays})
        require(len(shapes) == 1, self._source, f"arrays of one shape to {step}", str(shapes))

    def _require_one_step(self, messages: Iterable[Shared]) -> None:
        steps = {message.step + f" after report {message.round}" * (message.round > 0) for message in messages}
        require(len(steps) == 1, self._source, "all stations to take the same steps", " beside ".join(sorted(steps)))


def _addressed_to(name: str, parts: Iterable[Part]) -> tuple[Part, ...]:
    return tuple(part for part in parts if part.station != name and part.receiver in ("", name))


def _single(values: Array) -> Array:
    """A copy in single precision, in which a plugin's arithmetic cannot wrap around."""
    return values.astype(np.complex64 if np.iscomplexobj(values) else np.float32)


def _added(arrays: list[Array]) -> Array:
    """The sum in single precision. A sum of integers takes the narrowest type that holds it."""
    if len(arrays) == 1:
        return arrays[0]
    with np.errstate(over="ignore"):
        total = sum(map(_single, arrays[1:]), _single(arrays[0]))
    if all(values.dtype.kind in "biu" for values in arrays):
        for kind in NARROW_INTEGERS:
            if np.iinfo(kind).min <= total.min(initial=0) and total.max(initial=0) <= np.iinfo(kind).max:
                return total.astype(kind)
    return total
