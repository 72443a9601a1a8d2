"""Runs the tracker on each solved batch, which gives the motion, people's tracks or the user's positions."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from dsisd.arrays import Array
from dsisd.diagnostics.evidence import Tracked
from dsisd.diagnostics.table import examine
from dsisd.model import Model
from dsisd.tracking.maps import RATES, STILL, Map, Maps, motion_db
from dsisd.tracking.people import SILENT_S, People
from dsisd.tracking.user import User
from orchestrator.results.chunk import Chunk, channels_key
from orchestrator.results.judging import spoiled

# Each station's last map is held as a row: its spectrum in decibels, and then these.
MOTION, TIME, SINCE, WAVELENGTH, INTERVAL, DIRECT_SHARE = range(len(RATES), len(RATES) + 6)


class Tracking:
    """The tracker runs where batches are stored, so it outlasts any node."""

    def __init__(self, model: Model, keeps_channels: bool, state: Mapping[str, Array]) -> None:
        self._model, self._keeps_channels = model, keeps_channels
        self._held = state.get("held", np.full((len(model.names), DIRECT_SHARE + 1), np.nan)).copy()
        self._tracker = None if model.grid is None else User(model) if model.user_moves else People(model)
        if self._tracker is not None and model.grid is not None:
            searched = self._tracker.grid
            self._to_rows, self._to_columns = (
                _interpolation(searched.y, model.grid.y),
                _interpolation(searched.x, model.grid.x).T,
            )
            if state:
                self._tracker.restore(state)

    def add(self, chunk: Chunk) -> None:
        model, arrays, numbers = self._model, chunk.arrays, chunk.arrays["frame_numbers"]
        assert chunk.clock is not None
        tracked = Tracked(model, numbers, chunk.clock.went_back, chunk.clock.paces)
        if isinstance(self._tracker, User):
            tracked = self._locate(self._tracker, chunk, tracked)
        else:
            maps = {name: Maps.unpacked(chunk.maps[name]) for name in model.names if name in chunk.maps}
            times = np.asarray(chunk.clock.times).tolist()
            tracked = self._show_motion(maps, times, arrays, tracked)
            if self._tracker is not None:
                tracked = self._track(self._tracker, maps, times, arrays, tracked)
        for index in range(0 if self._keeps_channels else len(model.names)):
            arrays.pop(channels_key(index), None)
        chunk.findings += (findings := examine(tracked))
        arrays["reliable"] = arrays["reliable"] & ~spoiled(numbers, findings)
        chunk.tracker_state = {"held": self._held.copy()} | ({} if self._tracker is None else self._tracker.state())

    def _blank_images(self, frames: int) -> Array:
        return np.empty((frames, len(self._to_rows), self._to_columns.shape[1]), np.complex64)

    def _shown(self, image: Array) -> Array:
        """From the tracker's own cells to the scenario's."""
        return self._to_rows @ image.reshape(-1, len(self._to_columns)) @ self._to_columns

    def _locate(self, user: User, chunk: Chunk, tracked: Tracked) -> Tracked:
        assert chunk.clock is not None
        arrays, times, fixes = chunk.arrays, chunk.clock.times, []
        arrays["image"] = self._blank_images(len(tracked.numbers))
        for row, heard in enumerate(arrays["heard"]):
            channels = {name: arrays[channels_key(n)][row] for n, name in enumerate(self._model.names) if heard[n]}
            channels = {name: each for name, each in channels.items() if each.any()}  # Decoding may have failed.
            fix = user.step(channels, None if times is None else float(times[row]))
            arrays["image"][row] = self._shown(fix.posterior)
            fixes.append((fix.position, fix.fits))
        arrays["user_positions"], fits = map(np.array, zip(*fixes, strict=True))
        return replace(tracked, fits=fits, blur=user.blur, is_coarse=np.full(len(fits), user.is_coarse))

    def _show_motion(
        self, maps: Mapping[str, Maps], times: list[float], arrays: dict[str, Array], tracked: Tracked
    ) -> Tracked:
        """Add what each station sees by itself. Frames between maps repeat the last one."""
        names = self._model.names
        held, drifts = np.empty((len(times), *self._held.shape)), np.zeros((len(times), len(names), 3))
        for index, own in enumerate(map(maps.get, names)):
            for row, time in enumerate(times):
                if own is not None and row in own.by_frame:
                    self._held[index] = _held_row(own.by_frame[row], time, self._held[index])
                held[row, index] = self._held[index] if time - self._held[index, TIME] < SILENT_S else np.nan
            drifts[:, index] = 0 if own is None else own.drifts
        arrays["doppler_db"], arrays["motion_db"] = held[..., :MOTION].astype("f4"), held[..., MOTION].astype("f4")
        arrays |= dict(zip(("phase", "gain_db", "delay_s"), np.moveaxis(drifts, 2, 0), strict=True))
        tracked = replace(tracked, wavelengths=held[..., WAVELENGTH], intervals=held[..., INTERVAL])
        return replace(tracked, direct_shares=held[..., DIRECT_SHARE], watched=held[..., TIME] - held[..., SINCE])

    def _track(
        self, people: People, maps: Mapping[str, Maps], times: list[float], arrays: dict[str, Array], tracked: Tracked
    ) -> Tracked:
        model, confirmed, verdicts, left_out = self._model, [], [], []
        for name, own in maps.items():
            people.introduce(
                name, own.frequencies if len(own.frequencies) else np.asarray(model.frequencies), own.centres
            )
        arrays["image"] = self._blank_images(len(times))
        for row, time in enumerate(times):
            confirmed.append(
                people.step({name: own.by_frame[row] for name, own in maps.items() if row in own.by_frame}, time)
            )
            arrays["image"][row] = self._shown(people.image)
            verdicts.append((people.status.fits, people.status.is_coarse))
            left_out.append([name in people.agreement.left_out for name in model.names])
        frames = np.repeat(tracked.numbers, [len(each.rows) for each in confirmed])
        arrays["tracks"] = np.column_stack([frames, np.concatenate([each.rows for each in confirmed])])
        arrays["track_covariances"] = np.concatenate([each.covariances for each in confirmed])
        fits, is_coarse = np.transpose(verdicts)
        return replace(tracked, fits=fits, is_coarse=is_coarse, left_out=np.array(left_out))


def _held_row(seen: Map, time: float, before: Array) -> Array:
    """A person may shadow the direct path for a while, so its best share so far is kept."""
    spectrum = 10 * np.log10(seen.spectrum[::-1])  # A path that grows has a negative Doppler shift.
    spectrum[STILL] = 0
    since, direct_share = np.fmin(time, before[SINCE]), np.fmax(seen.direct_share, before[DIRECT_SHARE])
    return np.r_[spectrum, motion_db(seen), time, since, seen.wavelength, seen.interval, direct_share]


def _interpolation(have: Array | None, wanted: Array | None) -> Array:
    """The matrix, (wanted, have), that interpolates linearly along one axis of a grid."""
    have = np.asarray(have)
    return np.column_stack([np.interp(np.asarray(wanted), have, column) for column in np.eye(len(have))])
