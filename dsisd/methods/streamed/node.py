"""A node whose stations hold streams. It lists bursts, decodes packets, and hands frames to the plan's method."""

from dataclasses import replace
from importlib import import_module

import numpy as np

from dsisd import limits
from dsisd.arrays import Array
from dsisd.detection.detectors import Detector
from dsisd.errors import InputError
from dsisd.imaging.prior import Prior
from dsisd.methods.common.node import Method, Node, Program
from dsisd.model import FUSION
from dsisd.protocol.control import DECODE, SEARCH, Start
from dsisd.protocol.program import Plan, Steps
from dsisd.protocol.solution import Solution
from dsisd.recording import Recording
from dsisd.streams.samples import SampleStream
from dsisd.streams.search import UNHEARD, BurstRequest, Search, listen
from dsisd.waveforms.ofdm.search import BurstSearch, cut_frames, frame_length

FARTHEST = 2**61
_NOTHING = Solution(np.zeros((0, 0), np.float32), np.zeros((0, 0), np.float32))


class StreamNode(Node):
    """The Wi-Fi receiver is imported only when a plan has it, since it needs SciPy."""

    def __init__(self, plan: Plan, method: Method, program: Program, detector: Detector, prior: Prior) -> None:
        self._bits = plan.settings.bits
        if plan.model.wifi is not None:
            # --bits is for the packets alone, since a moving echo lies far below the direct path in a channel.
            plan = replace(plan, settings=replace(plan.settings, bits=None))
            import_module("dsisd.waveforms.wifi.decoder")
        super().__init__(plan, method, program, detector, prior)
        if plan.place.name != FUSION:
            self.once("search", self._search)  # now, so that the first listing does not wait for its imports

    def solve(self, start: Start, recording: Recording | None) -> Steps[Solution | None]:
        stream = None if recording is None else recording.stream
        if start.step not in ("", SEARCH, *[DECODE] * (self.model.wifi is not None)):
            raise InputError(f"Start.step: expected one that the plan's waveform has, found {start.step!r}")
        if start.step == SEARCH:
            if stream is None or not start.requests:
                return None
            return replace(_NOTHING, detections=listen(stream, self.once("search", self._search), start.requests[0]))
        if len(start.requests) != (stream is not None):
            raise InputError("Start.cues: expected a station to be given its own")
        if start.step == DECODE:
            return (yield from self._decode(start, stream))
        if recording is not None and stream is not None:
            recording = self._framed(start, replace(recording, stream=None), stream)
        return (yield from super().solve(start, recording))

    def _search(self) -> Search:
        if self.model.wifi is None:
            return BurstSearch(self.model)
        from dsisd.waveforms.wifi.search import PacketSearch

        return PacketSearch()

    def _decode(self, start: Start, stream: SampleStream | None) -> Steps[Solution | None]:
        from dsisd.waveforms.wifi.decoder import Root, relay_packets
        from dsisd.waveforms.wifi.receiver import StationReceiver

        limits.require_within("bursts in a batch", len(start.frames), limits.BATCH_BURSTS)
        hearing = None
        if stream is not None:
            hearing = StationReceiver(
                self.place.name, stream, *_places(start.requests[0], stream, len(start.frames)), self._bits
            )
        if hearing is not None and self.place.parent is not None:
            yield from relay_packets(self.place, hearing)
            return None
        return replace(_NOTHING, packets=(yield from Root(self, hearing, len(start.frames)).program()))

    def _framed(self, start: Start, recording: Recording, stream: SampleStream) -> Recording:
        count, ofdm = len(start.frames), self.model.ofdm
        places, known = _places(start.requests[0], stream, count)
        size = 8 * count * stream.antennas * (frame_length(ofdm) if ofdm else self.model.subcarriers or 1)
        limits.require_within("bytes in a batch", size, limits.BATCH_BYTES)
        if ofdm is not None:
            return replace(recording, samples=cut_frames(stream, ofdm, places, known != UNHEARD))
        from dsisd.waveforms.wifi.receiver import StationReceiver

        if len(packets := list(start.packets or ())) != count:
            raise InputError("Start.packets: expected one for each frame")
        return replace(
            recording, channels=StationReceiver(self.place.name, stream, places, known, None).channels(packets)
        )


def _places(request: BurstRequest, stream: SampleStream, count: int) -> tuple[Array, Array]:
    places, known = np.asarray(request.places), np.asarray(request.known)
    shaped = places.shape == known.shape == (count,) and places.dtype == np.int64
    if not shaped or not ((places > -FARTHEST) & (places < FARTHEST)).all():
        raise InputError("Cue.places: expected one for each frame")
    return places, known * (request.epoch == stream.extent().epoch)  # a stream that has begun again holds none of them
