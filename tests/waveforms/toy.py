"""A whole coded waveform in one file: a few pilots, and then bytes and their CRC in BPSK, on one subcarrier."""

import zlib
from dataclasses import dataclass

import numpy as np

from dsisd.errors import require
from dsisd.model import Model, Station
from dsisd.phy.codec import Signal
from dsisd.phy.equaliser import equalise_one
from dsisd.phy.matched_filter import matched_filter, packed_gram
from dsisd.protocol.messages import StationStatistics, Statistic
from dsisd.protocol.solution import Decoded
from dsisd.simulation import Stage
from dsisd.simulation.draws import Stream, complex_normal, draw
from dsisd.simulation.link import CodedLink
from dsisd.waveforms.decoding import Decoder
from dsisd.waveforms.interface import CodedWaveform, FrameSpec

PILOTS = 16


def symbols_of(messages):
    """(frames, bytes) to (frames, symbols)."""
    checked = [bytes(each) + zlib.crc32(bytes(each)).to_bytes(4) for each in messages]
    bits = np.unpackbits(np.array([list(each) for each in checked], np.uint8), axis=1)
    return np.pad(1 - 2.0 * bits, [(0, 0), (PILOTS, 0)], constant_values=1)


@dataclass(frozen=True)
class Toy(CodedWaveform):
    name = "toy"
    kernels = ("dsisd.phy.kernels",)

    message_bytes: int = 20

    def frame_spec(self, model):
        return FrameSpec(streams=1, subcarriers=1)

    def check_frames(self, model, shape):
        require(shape[-1] == (symbols := PILOTS + 8 * (self.message_bytes + 4)), "", f"{symbols} symbols", shape[-1])

    def decoder(self, plan, search):
        return ToyDecoder(plan)

    @classmethod
    def transmitter(cls):
        return ToyLink


class ToyReceiver:
    def __init__(self, name, frames):
        self.name, self.samples = name, frames[:, 0]

    def statistics(self, bits):
        pilots, data = self.samples[..., :PILOTS], self.samples[..., PILOTS:]
        noise, power = pilots.var(axis=2, ddof=1).mean(axis=1), (abs(self.samples) ** 2).mean(axis=(1, 2))
        scale = noise[:, None, None] ** -0.5
        channel = np.broadcast_to(pilots.mean(axis=2, keepdims=True) * scale, data.shape)[:, None]
        gram, matched = packed_gram(channel)[:, 0, 0], matched_filter(channel, data * scale)[:, 0]
        part, levels = Statistic(Signal(gram), Signal.encode(matched, bits, 1)), [power**0.5, noise / power]
        return StationStatistics(self.name, np.arange(len(data)), (part,), np.transpose(levels))

    def estimate_channels(self, rows, payloads):
        return (self.samples * symbols_of(payloads["messages"])[:, None]).mean(axis=2)[:, None, :, None]


class ToyDecoder(Decoder):
    def receiver(self, batch):
        return ToyReceiver(self.place.name, batch.frames)

    def decode(self, receiver, batch):
        entries = yield from self.gather(receiver and receiver.statistics(self.settings.bits))
        if not self.is_root:
            return None
        gram, matched = (sum(getattr(each.parts[0], key).decode() for each in entries) for key in ("gram", "matched"))
        estimates, sinr = equalise_one(gram.reshape(-1), matched.reshape(-1))
        llrs = (4 * sinr * estimates.real).reshape(len(gram), -1)
        messages = np.packbits(llrs < 0, axis=1)[:, :-4]
        passed = (symbols_of(messages)[:, PILOTS:] * llrs > 0).all(axis=1)
        levels = np.stack([each.levels for each in entries], axis=1)
        return Decoded(np.arange(len(messages)), {"messages": messages}, passed, levels)


class ToyLink(CodedLink):
    frame_bytes = 10_000

    @classmethod
    def default_stage(cls, setup, waveform, fading):
        stations = tuple(Station(f"bs{index + 1}") for index in range(setup.stations))
        return Stage(setup, Model(stations, waveform=waveform or Toy()), fading=fading)

    def frames(self, numbers):
        setup, size, antennas = self.setup, self.model.waveform.message_bytes, sum(self.setup.antenna_counts)
        messages = draw(setup.seed, Stream.SYMBOLS, numbers, lambda rng: rng.integers(0, 256, size, np.uint8))
        channels = complex_normal(setup.seed, Stream.FADING, numbers, (1, antennas, 1))
        clean = channels * symbols_of(messages)[:, None, None]
        samples = clean + 10 ** (-setup.snr_db / 20) * complex_normal(
            setup.seed, Stream.NOISE, numbers, clean.shape[1:]
        )
        return [samples[:, :, rows] for rows in self.rows], {"messages": messages, "gains": channels}

    def delivered(self, truth, result):
        return (truth["messages"] == result["messages"]).all(axis=1, keepdims=True)
