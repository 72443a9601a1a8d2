"""`run --pcap`: packets into a pipe as they are decoded. A reader that is slow, late or gone stalls nothing."""

import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from threading import Thread

from dsisd.errors import InputError
from orchestrator.results import pcap
from orchestrator.results.chunk import Chunk
from orchestrator.results.packets import PACKETS
from orchestrator.running.outbox import DRAIN_SECONDS, Outbox


class PcapPipe:
    """A named pipe that is not there is made, and removed at the end. Each new reader gets a new pcap."""

    def __init__(self, target: Path | int, note: Callable[[str], None]) -> None:
        self._target, self._note, self._outbox = target, note, Outbox[bytes]()
        self._made = target if isinstance(target, Path) and not os.path.lexists(target) else None
        if self._made is not None:
            try:
                os.mkfifo(self._made, 0o600)
            except (OSError, AttributeError) as error:
                raise InputError(
                    f"--pcap: could not make the pipe {target}: {getattr(error, 'strerror', error)}"
                ) from None
        if isinstance(target, Path) and not target.is_fifo():
            raise InputError(f"--pcap: expected a named pipe or -, found the file {target}. --out gets packets.pcap")
        self._has_reader = False
        self._thread = Thread(target=self._write, name="pcap", daemon=True)
        self._thread.start()

    def show_batch(self, chunk: Chunk) -> None:
        if count := len(chunk.arrays[PACKETS]):
            self._outbox.put(data := b"".join(pcap.records(chunk.arrays)), len(data), count)

    def close(self) -> None:
        self._outbox.close()
        self._thread.join(DRAIN_SECONDS if self._has_reader else 0)
        if missed := self._outbox.undelivered:
            self._note(f"--pcap: {missed:,} packets were not read from the pipe. packets.pcap has them.")
        if self._made is not None:
            self._made.unlink(missing_ok=True)

    def _write(self) -> None:
        while True:
            try:
                with suppress(BrokenPipeError), os.fdopen(self._descriptor(), "wb") as pipe:
                    self._has_reader, data = True, pcap.HEADER
                    while True:
                        pipe.write(data)
                        pipe.flush()
                        if (taken := self._outbox.take()) is None:
                            return
                        data = taken
            except OSError as error:
                return self._note(f"--pcap: could not write any more: {error.strerror}. packets.pcap has every packet.")
            self._has_reader = False
            if isinstance(self._target, int):
                return

    def _descriptor(self) -> int:
        """It waits for a reader. Nothing is created if the pipe has gone."""
        return self._target if isinstance(self._target, int) else os.open(self._target, os.O_WRONLY)
