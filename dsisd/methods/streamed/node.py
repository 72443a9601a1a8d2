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
from dsisd.protocol.control import DECODE, LISTEN, Start
from dsisd.protocol.program import Plan, Steps
from dsisd.protocol.solution import Solution
from dsisd.radio.search import BurstSearch, cut_frames, frame_length
from dsisd.recording import Recording
from dsisd.streams.air import Air
from dsisd.streams.listening import UNHEARD, Cue, Search, listen

FARTHEST = 2**61
_NOTHING = Solution(np.zeros((0, 0), np.float32), np.zeros((0, 0), np.float32))


class StreamNode(Node):
    """The Wi-Fi receiver is imported only when a plan has it, since it needs SciPy."""

    def __init__(self, plan: Plan, method: Method, program: Program, detector: Detector, prior: Prior) -> None:
        self._bits = plan.settings.bits
        if plan.model.wifi is not None:
            # --bits is for the packets alone, since a moving echo lies far below the direct path in a channel.
            plan = replace(plan, settings=replace(plan.settings, bits=None))
            import_module("dsisd.methods.streamed.decoding")
        super().__init__(plan, method, program, detector, prior)
        if plan.place.name != FUSION:
            self.once("search", self._search)  # now, so that the first listing does not wait for its imports

    def solve(self, start: Start, recording: Recording | None) -> Steps[Solution | None]:
        air = None if recording is None else recording.air
        if start.step not in ("", LISTEN, *[DECODE] * (self.model.wifi is not None)):
            raise InputError(f"Start.step: expected one that the plan's waveform has, found {start.step!r}")
        if start.step == LISTEN:
            if air is None or not start.cues:
                return None
            return replace(_NOTHING, sightings=listen(air, self.once("search", self._search), start.cues[0]))
        if len(start.cues) != (air is not None):
            raise InputError("Start.cues: expected a station to be given its own")
        if start.step == DECODE:
            return (yield from self._decode(start, air))
        if recording is not None and air is not None:
            recording = self._framed(start, replace(recording, air=None), air)
        return (yield from super().solve(start, recording))

    def _search(self) -> Search:
        if self.model.wifi is None:
            return BurstSearch(self.model)
        from dsisd.wifi.search import PacketSearch

        return PacketSearch()

    def _decode(self, start: Start, air: Air | None) -> Steps[Solution | None]:
        from dsisd.methods.streamed.decoding import Root, relay_packets
        from dsisd.methods.streamed.hearing import Hearing

        limits.require_within("bursts in a batch", len(start.frames), limits.BATCH_BURSTS)
        hearing = None
        if air is not None:
            hearing = Hearing(self.place.name, air, *_places(start.cues[0], air, len(start.frames)), self._bits)
        if hearing is not None and self.place.parent is not None:
            yield from relay_packets(self.place, hearing)
            return None
        return replace(_NOTHING, packets=(yield from Root(self, hearing, len(start.frames)).program()))

    def _framed(self, start: Start, recording: Recording, air: Air) -> Recording:
        count, ofdm = len(start.frames), self.model.ofdm
        places, known = _places(start.cues[0], air, count)
        size = 8 * count * air.antennas * (frame_length(ofdm) if ofdm else self.model.subcarriers or 1)
        limits.require_within("bytes in a batch", size, limits.BATCH_BYTES)
        if ofdm is not None:
            return replace(recording, samples=cut_frames(air, ofdm, places, known != UNHEARD))
        from dsisd.methods.streamed.hearing import Hearing

        if len(packets := list(start.packets or ())) != count:
            raise InputError("Start.packets: expected one for each frame")
        return replace(recording, channels=Hearing(self.place.name, air, places, known, None).channels(packets))


def _places(cue: Cue, air: Air, count: int) -> tuple[Array, Array]:
    places, known = np.asarray(cue.places), np.asarray(cue.known)
    shaped = places.shape == known.shape == (count,) and places.dtype == np.int64
    if not shaped or not ((places > -FARTHEST) & (places < FARTHEST)).all():
        raise InputError("Cue.places: expected one for each frame")
    return places, known * (cue.epoch == air.extent().epoch)  # a stream that has begun again holds none of them
