"""`run --pcap`: packets into a pipe as they are decoded.

A run on files waits for its reader. A live run cannot, so it drops whole records, and counts them.
"""

import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from threading import TIMEOUT_MAX, Thread

from dsisd.errors import InputError
from dsisd.files.pipes import widen
from dsisd.waveforms.report import Report
from orchestrator.results.chunk import Chunk
from orchestrator.results.tables import pcap_header, pcap_records
from orchestrator.running.outbox import DRAIN_SECONDS, Outbox


class PcapPipe:
    """A named pipe that is not there is made, and removed at the end. Each new reader gets a new pcap."""

    def __init__(self, target: Path | int, report: type[Report], note: Callable[[str], None], waits: bool) -> None:
        self._target, self._report, self._note, self._waits = target, report, note, waits
        self._outbox = Outbox[list[bytes]](TIMEOUT_MAX if waits else 0)
        self._made = target if isinstance(target, Path) and not os.path.lexists(target) else None
        if self._made is not None:
            try:
                os.mkfifo(self._made, 0o600)
            except (OSError, AttributeError) as error:
                cause = getattr(error, "strerror", error)
                raise InputError(f"--pcap: could not make the pipe {target}: {cause}") from None
        if isinstance(target, Path) and not target.is_fifo():
            raise InputError(f"--pcap: expected a named pipe or -, found the file {target}. --out gets packets.pcap")
        if isinstance(target, Path) and waits:
            note(f"--pcap: the run ends once a reader has opened {target} and read its packets.")
        self._pipe: int | None = None  # while there is a reader
        self._offered = self._written = 0
        self._is_over = False
        self._thread = Thread(target=self._serve, name="pcap", daemon=True)
        self._thread.start()

    def show_batch(self, chunk: Chunk) -> None:
        if records := list(pcap_records(self._report, chunk.arrays)):
            self._offered += len(records)
            self._outbox.put(records, sum(map(len, records)), len(records))

    def finish(self) -> None:
        """Once the run has ended well, give the reader time to take what is left."""
        self._outbox.close()
        self._thread.join(None if self._waits else DRAIN_SECONDS * (self._pipe is not None))

    def close(self) -> None:
        self._is_over = True
        self._outbox.close()
        if (pipe := self._pipe) is not None:
            widen(pipe)  # so that the record that is being written goes in whole
            self._thread.join(DRAIN_SECONDS / 4)
        if missed := self._offered - self._written:
            self._note(f"--pcap: {missed:,} packets were not read from the pipe. packets.pcap has them.")
        if self._made is not None:
            self._made.unlink(missing_ok=True)

    def _serve(self) -> None:
        while True:
            try:
                with suppress(BrokenPipeError):
                    return self._write()
            except OSError as error:
                return self._note(f"--pcap: could not write any more: {error.strerror}. packets.pcap has every packet.")
            finally:
                self._pipe = None
                self._outbox.stop_waiting()
            if isinstance(self._target, int) or self._waits:
                return

    def _write(self) -> None:
        """Write to one reader until the run ends. Opening a named pipe waits for that reader, and creates nothing."""
        self._pipe = self._target if isinstance(self._target, int) else os.open(self._target, os.O_WRONLY)
        with os.fdopen(self._pipe, "wb") as pipe:
            pipe.write(pcap_header(self._report))
            pipe.flush()
            while (records := self._outbox.take()) is not None:
                for record in records:
                    if self._is_over:
                        return
                    pipe.write(record)
                    pipe.flush()
                    self._written += 1
