"""Sizes past which input is refused, before anything is allocated for it."""

from dsisd.errors import LimitError

MESSAGE_BYTES = 256 * 2**20
BATCH_BYTES = 128 * 2**20  # of one station's frames
BATCH_FRAMES = 65_536
BATCH_BURSTS = 4096  # of a coded waveform in a stream
BUFFER_FRAMES = 2048  # live frames at a station, unless --buffer says otherwise
CELLS = 2049 * 2049
STATIONS = 256
STATION_ANTENNAS = 1024
USER_ANTENNAS = 16
SUBCARRIERS = 8192
ROUNDS = 100_000
RUNS_AT_ONCE = 16
NAME_LENGTH = 64
SECONDS = 1e11  # a frame's time; one since 1970 that is larger is in milliseconds


def require_within(what: str, found: int, limit: int) -> None:
    if found > limit:
        raise LimitError(f"{what}: the limit is {limit:,}, found {found:,}")
