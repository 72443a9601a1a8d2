"""Find some granted slots in a stream. An offset is a slot's start in the stream, less its nominal start.

The DMRS gives the offset but for whole 10 ms frames. The frame comes from where the DMRS is, and where it is not.
"""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dsisd.arrays import Array, squared
from dsisd.streams.samples import WORKING_VALUES
from dsisd.waveforms.nr.grants import Slot
from dsisd.waveforms.nr.ofdm import bodies, slot_start
from dsisd.waveforms.nr.sync.demodulator import Cut, Samples
from dsisd.waveforms.nr.sync.pilots import links
from dsisd.waveforms.nr.sync.timing import TARGET
from dsisd.waveforms.nr.sync.tracker import Tracker

SCANNED_SLOTS, ALIGNED_SLOTS = 64, 8
FOUND = 18  # noise alone passes the scan at one offset with a probability of exp(-FOUND)
AGREEMENT = 4  # the standard errors by which the DMRS must follow the changes in the grants
AGREEING = 3  # the factor on the merit of a fit in which it does
STRAYS = 0.02  # the DMRS outside the grants, over that within them, up to which a fit is clean
COSTLY = 0.1  # and at which a fit's merit is halved
FEW_SLOTS = 8  # too few for their pattern to tell the frame


class Fit(NamedTuple):
    offset: int
    merit: float  # the DMRS within the grants, discounted for that outside them
    is_sure: bool
    is_plain: bool  # whether it leaves so little doubt that other frames need not be tried


def fits(tracker: Tracker, source: Samples, slots: Sequence[Slot], offsets: range, known: int | None) -> list[Fit]:
    """The likeliest timing among these offsets, in each of its frames. The tracker's lock is used up in the search.

    The timing of the `known` offset is passed over.
    """
    frame, hop = slot_start(tracker.nr, tracker.fft, tracker.nr.slots_in_frame), tracker.fft // 2
    scores = scan(tracker, source, scanned := _spread(slots, SCANNED_SLOTS), offsets)
    tried = offsets.start + hop * np.arange(len(scores))

    def is_near(offset: Array | int, other: int) -> Array:
        return np.abs((offset - other + frame // 2) % frame - frame // 2) <= hop

    if known is not None:
        scores[is_near(tried, known)] = 0
    if scores.max() < FOUND:
        return []
    offset = tracker.lock.timing.offset = int(tried[scores.argmax()])
    alone = [scan(tracker, source, [slot], range(offset, offset))[0] for slot in scanned]
    best = [scanned[index] for index in sorted(np.argsort(alone)[-ALIGNED_SLOTS:]) if alone[index]]
    if not best or not tracker.realign(source, best, always=True):
        return []
    tracker.lock.patience = len(best)  # The timing must stay that of all these slots.
    for first in range(0, len(best), 2):
        tracker.follow(source, best[first : first + 2])
    offset, pattern = tracker.lock.timing.offset, Pattern(tracker, source, slots)
    if known is not None and is_near(offset, known):
        return []
    frames = np.unique((tried[is_near(tried, offset) & (scores > FOUND / 2)] - offset + frame // 2) // frame)
    return [pattern.fit(each) for each in frames.tolist()]


def scan(tracker: Tracker, source: Samples, slots: Sequence[Slot], offsets: range) -> Array:
    """How well the slots' DMRS fits at offsets half an FFT length apart. Noise gives a mean of 1.

    It correlates the products of subcarriers a link apart, which neither the channel nor the CFO turns. A symbol's time
    turns them by a known angle and whole hops do not, so all symbols add up in phase.
    """
    fft, hop, distance = tracker.fft, tracker.fft // 2, tracker.pilots.distance
    times, replicas = _replicas(tracker, slots)
    replicas *= np.exp(2j * np.pi * distance * (times % fft) / fft)[:, None]
    first, lags = offsets.start + int(times[0]), ((times - times[0] + hop // 2) // hop).tolist()
    sums, variances = np.zeros(count := len(offsets) // hop + 1, complex), np.zeros(count)
    sizes, step = np.count_nonzero(replicas, axis=1), max(WORKING_VALUES // (2 * fft * source.read(0, 0).shape[1]), 8)
    for block in range(0, count + lags[-1], step):
        windows = hop * np.arange(min(step, count + lags[-1] - block))
        start, stop = first + block * hop, first + block * hop + int(windows[-1]) + fft
        if not len(source.runs(start, stop)):
            continue
        values = tracker.ofdm.spectra(Cut(source.read(start, stop), windows, np.zeros(1)))
        values *= 1 / (np.abs(values.view(np.float32)).max() or 1)
        products = (values[distance:] * values[:-distance].conj()).sum(axis=1)
        # Only the phases count, so that a strong downlink or a spur weighs no more than noise.
        products *= 1 / (abs(products) + np.float32(1e-30))
        is_held = products.any(axis=0)
        for lag, size, row in zip(lags, sizes, replicas @ products, strict=True):
            if (low := max(block - lag, 0)) < (high := min(block + len(windows) - lag, count)):
                part = slice(low + lag - block, high + lag - block)
                sums[low:high] += row[part]
                variances[low:high] += size * is_held[part]
    return squared(sums) / variances.clip(1)


def _replicas(tracker: Tracker, slots: Sequence[Slot]) -> tuple[Array, Array]:
    """Each DMRS symbol's nominal time, and the conjugates of its granted links' products, (symbols, subcarriers)."""
    nr, fft, pilots, times, replicas = tracker.nr, tracker.fft, tracker.pilots, [], []
    for slot in slots:
        sent = pilots.sequence(slot.number, symbols := pilots.symbols(slot.grants))
        replica = np.zeros((len(symbols), tracker.ofdm.tones - pilots.distance), np.complex64)
        granted = np.asarray(pilots.granted(slot, symbols).any(axis=2))
        replica[:, pilots.tones[:, :-1]] = (sent[:, :-1] * sent[:, 1:].conj())[:, None] * granted[..., None]
        times.append(slot_start(nr, fft, slot.number) + bodies(nr, fft, slot.number)[list(symbols)])
        replicas.append(replica)
    return np.concatenate(times), np.concatenate(replicas)


class Pattern:
    """The links that some slots' grants cover, against those heard whole frames from the tracker's timing."""

    def __init__(self, tracker: Tracker, source: Samples, slots: Sequence[Slot]) -> None:
        self._tracker, self._source, self._heard = tracker, source, dict[int, Array | None]()
        pilots, period, listed = tracker.pilots, tracker.nr.slots_in_frame, {slot.number: slot for slot in slots}
        usage = Counter(symbol for slot in slots for symbol in pilots.symbols(slot.grants))
        self._symbols = tuple(sorted(symbol for symbol, _ in usage.most_common(2)))
        # Each place in the frame that has grants, with its slots in all frames. Others may hold the downlink's DMRS.
        self._places = []
        for place in sorted({number % period for number in listed}):
            numbers = range(min(listed) + (place - min(listed)) % period, max(listed) + 1, period)
            masks = [pilots.granted(listed.get(each, Slot(each, ())), self._symbols).ravel() for each in numbers]
            self._places.append((numbers, np.stack(masks)))
        self._varies = any((masks != masks[0]).any() for _, masks in self._places)

    def fit(self, frames: int) -> Fit:
        """The fit so many frames after the tracker's timing."""
        # The count, the sum and the energy of links: ungranted, granted, and each of those where grants vary by frame.
        nr, moments, agreements, slots = self._tracker.nr, np.zeros((4, 3)), [np.zeros(0)], 0
        for numbers, granted in self._places:
            found = [self._links(number + frames * nr.slots_in_frame) for number in numbers]
            if rows := [each for each in found if each is not None]:
                varies = granted.any(axis=0) & ~granted.all(axis=0)
                heard, granted = np.stack(rows), granted[[each is not None for each in found]]
                parts = heard[~granted], heard[granted], heard[~granted & varies], heard[granted & varies]
                moments += [(len(part), part.sum(), part @ part) for part in parts]
                agreements.append(((heard - heard.mean(axis=0)) * (granted - granted.mean(axis=0))).sum(axis=1))
                slots += int(((heard * granted).sum(axis=1) > 3 * np.linalg.norm(heard * granted, axis=1)).sum())
        counts, sums, energies = moments.T
        strays, hits, misplaced, placed = (sums - np.array([3, 0, 3, 0]) * energies**0.5).clip(0)
        is_clean = strays < STRAYS * hits and misplaced * counts[3] <= 2 * STRAYS * placed * counts[2]
        # Unlisted users leave no fit clean, and in a full band many are nearly so. But the DMRS varies with the grants.
        agreement = np.concatenate(agreements)
        agrees = bool(agreement.sum() > AGREEMENT * np.linalg.norm(agreement))
        merit = float(hits**2 / (hits + strays / COSTLY or 1)) * (AGREEING if agrees else 1)
        offset = self._tracker.lock.timing.offset + slot_start(nr, self._tracker.fft, frames * nr.slots_in_frame)
        is_plain = agrees or (is_clean and not self._varies)
        return Fit(offset, merit, agrees or bool(is_clean), is_plain and slots >= FEW_SLOTS)

    def _links(self, number: int) -> Array | None:
        """Near 1 where one user is heard clearly, and 0 on average where none is."""
        if number not in self._heard:
            tracker, self._heard[number] = self._tracker, None
            if (cut := tracker.cut(self._source, number)) is not None and not set(cut.erased) & set(self._symbols):
                cut = Cut(
                    cut.samples,
                    cut.windows[list(self._symbols)],
                    cut.leads[list(self._symbols)] + TARGET * tracker.ofdm.prefix,
                )
                estimates = tracker.pilots.estimates(
                    tracker.spectra(cut, tracker.lock.frequency.cfo), number, self._symbols
                )
                self._heard[number] = links(estimates).real.sum(axis=0).ravel().astype(np.float32)
        return self._heard[number]


def _spread(slots: Sequence[Slot], most: int) -> Sequence[Slot]:
    """At most so many of the slots. The golden ratio's steps fall in with no pattern of idle slots."""
    return [slots[index] for index in sorted(np.argsort(np.arange(len(slots)) * 0.618034 % 1)[:most])]
