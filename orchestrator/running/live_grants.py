"""A live run's grants, which come through a pipe or GrantService while it runs. A bad row is counted and left out."""

import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import grpc

from dsisd.errors import InputError, coded, naming
from dsisd.files.source import STDIN
from dsisd.files.spreadsheet import read_rows
from dsisd.wire.status import Refusal, require_caller
from dsisd.wire.v1 import grants_pb2, grants_pb2_grpc
from orchestrator.job.timetable import RPC, MappedRows, Timetable
from orchestrator.running.deployment import client_server

MOST_WAITING = 2**15  # slots; past that, whoever sends more is held up
QUIET_SECONDS = 0.25  # after which the latest slots are decoded without their look-ahead
MOST_TOLD = 10  # refusals that are printed
LONGEST_LINE = 2**16
CALLS = 4


class LiveGrants(grants_pb2_grpc.GrantServiceServicer):
    """`after` is the last slot that a resumed run has stored, at the time `since`."""

    def __init__(
        self,
        timetable: Timetable,
        tls: Path | None,
        note: Callable[[str], None],
        after: int | None,
        since: float | None,
    ) -> None:
        self._timetable, self._note, self._reader = timetable, note, timetable.scheduler.reader(after)
        self._mappings, self._calls = MappedRows(self._reader), threading.Lock()
        self._slots: deque[Any] = deque()
        self._changed, self._arrived = threading.Condition(), since or time.time()
        self.refused, self.first_refusal, self._rows = 0, "", 0
        self._has_ended = False
        self._failure: InputError | None = None
        self._server: Any = None
        if (source := str(timetable.source)).startswith(RPC):
            add = partial(grants_pb2_grpc.add_GrantServiceServicer_to_server, self)
            self._server, address = client_server(source.removeprefix(RPC), timetable.key, tls, CALLS, add)
            note(f"Grants are taken at {address}")
        else:
            threading.Thread(target=self._read_pipe, args=(source,), name="grants", daemon=True).start()

    def extend(self, pending: list[Any], size: int) -> tuple[bool, bool]:
        """Fill `pending` up to so many slots. Returns whether no more are to be awaited, and whether none will come."""
        with self._changed:
            if self._failure is not None:
                raise self._failure
            if is_quiet := self._has_ended or time.time() - self._arrived > QUIET_SECONDS:
                self._slots.extend(filter(None, [self._reader.flush()]))
            self._changed.notify_all()
            while self._slots and len(pending) < size:
                if pending and pending[-1].number == self._slots[0].number:
                    return True, False  # A pause has split this slot's rows, and the rest go in another batch.
                pending.append(self._slots.popleft())
            return is_quiet and not self._slots, self._has_ended and not self._slots

    def end(self) -> None:
        with self._changed:
            self._has_ended = True
            self._changed.notify_all()

    def close(self) -> None:
        self.end()
        if self._server is not None:
            self._server.stop(1.0).wait()

    def PushGrants(self, request: Any, context: Any) -> Any:
        try:
            require_caller(context, "feeder")
        except Refusal as refusal:
            context.abort(refusal.code, str(refusal))
        response = grants_pb2.PushGrantsResponse()
        with self._calls:
            for index, grant in enumerate(request.grants):
                row = {field.name: value for field, value in grant.ListFields()} | {
                    "dmrs_ports": [*grant.dmrs_ports] or None
                }
                self._rows += 1
                if reason := self._add(f"grant {self._rows}", partial(self._mappings.cells, row)):
                    response.refused[index] = reason
            if self._has_ended:
                context.abort(grpc.StatusCode.FAILED_PRECONDITION, "the run takes no more grants")
            if request.last:
                self.end()
        return response

    def _read_pipe(self, source: str) -> None:
        try:
            with (
                naming(f"{self._timetable.key} ({source})"),
                open(
                    0 if source == STDIN else source, encoding="utf-8-sig", errors="replace", closefd=source != STDIN
                ) as pipe,
            ):
                lines = iter(partial(pipe.readline, LONGEST_LINE), "")
                rows = read_rows(lines, self._timetable.scheduler.columns, by_line=True)
                line, names = next(rows)
                with naming(f"line {line}"):
                    self._reader.set_header(_cells(names))
                for line, cells in rows:
                    self._add(f"line {line}", partial(_cells, cells))
        except (OSError, InputError) as error:
            self._failure = error if isinstance(error, InputError) else InputError(f"{self._timetable.key}: {error}")
        finally:
            self.end()

    def _add(self, where: str, cells: Callable[[], Sequence[str]]) -> str | None:
        """Take a row, or else return why not."""
        with self._changed:
            self._changed.wait_for(lambda: len(self._slots) < MOST_WAITING or self._has_ended)
            if self._has_ended:
                return None
            try:
                slot = self._reader.add(cells(), (now := time.time()) - self._arrived)
            except InputError as error:
                self.refused, self.first_refusal = self.refused + 1, self.first_refusal or f"{where}: {error}"
                if self.refused <= MOST_TOLD:
                    self._note(coded(f"{self._timetable.key}: {where} is left out: {error}.", "refused_grants"))
                return str(error)
            self._slots.extend(filter(None, [slot]))
            self._arrived = now
            return None


def _cells(cells: Sequence[str] | InputError) -> Sequence[str]:
    if isinstance(cells, InputError):
        raise cells
    return cells
