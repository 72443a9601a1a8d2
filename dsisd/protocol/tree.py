"""Collective steps over the spanning tree, for `yield from`. Children are always taken in the same order."""

from collections.abc import Sequence
from typing import Any, TypeVar

from dsisd.protocol.messages import Message
from dsisd.protocol.program import Exchange, Place, ProtocolError, Steps

M = TypeVar("M", bound=Message)
Routes = dict[str, tuple[str, ...]]  # the stations beneath each child


def from_children(place: Place, kind: type[M]) -> Steps[dict[str, M]]:
    return (yield Exchange(expect=place.children, kind=kind)) if place.children else {}


def to_parent(place: Place, message: Message) -> Steps[None]:
    if place.parent is not None:
        yield Exchange(send={place.parent: message})


def from_parent(place: Place, kind: type[M]) -> Steps[M]:
    assert place.parent is not None
    return (yield Exchange(expect=(place.parent,), kind=kind))[place.parent]


def broadcast(place: Place, kind: type[M], message: M | None) -> Steps[M]:
    """Returns the root's message at every node. Only the root gives a `message`."""
    if message is None:
        message = yield from from_parent(place, kind)
    if place.children:
        yield Exchange(send=dict.fromkeys(place.children, message))
    return message


def gather(place: Place, kind: Any, own: Sequence[Any]) -> Steps[tuple[list[Any], Routes]]:
    """Pass per-station entries up. Each node ends with those of its subtree, and where they came from."""
    received = yield from from_children(place, kind)
    entries = [*own, *(entry for message in received.values() for entry in message.entries)]
    if len({entry.station for entry in entries}) < len(entries):
        raise ProtocolError(f"two entries name the same station, among those from {', '.join(received)}")
    for child, message in received.items():
        if child not in (entry.station for entry in message.entries):
            raise ProtocolError(f"{child} sent no entry under its own name")
    yield from to_parent(place, kind(tuple(entries)))
    return entries, {child: tuple(entry.station for entry in message.entries) for child, message in received.items()}


def scatter(place: Place, kind: Any, entries: Sequence[Any] | None, routes: Routes) -> Steps[dict[str, Any]]:
    """Pass the root's per-station entries down. Each node ends with those of its subtree, by station."""
    if entries is None:
        entries = (yield from from_parent(place, kind)).entries
    named = {entry.station: entry for entry in entries}
    if routes:
        yield Exchange(send={child: kind(tuple(named[name] for name in below)) for child, below in routes.items()})
    return named
