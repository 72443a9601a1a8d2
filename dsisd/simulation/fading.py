"""Rayleigh fading on the tapped delay lines of 3GPP TR 38.901, with Jakes's spectrum and independent antennas."""

from dataclasses import dataclass, fields
from typing import Annotated, Any, NamedTuple

import numpy as np

from dsisd.arrays import Array
from dsisd.schema import Within, check_fields, one_of

RAYS = 16  # the sinusoids that are summed for each tap
# Tables 7.7.2-1 to -3: each tap's delay over the rms spread, and its power in dB.
PROFILES = {
    "A": (
        (0, 0.3819, 0.4025, 0.5868, 0.461, 0.5375, 0.6708, 0.575, 0.7618, 1.5375, 1.8978, 2.2242, 2.1718, 2.4942,
         2.5119, 3.0582, 4.081, 4.4579, 4.5695, 4.7966, 5.0066, 5.3043, 9.6586),
        (-13.4, 0, -2.2, -4, -6, -8.2, -9.9, -10.5, -7.5, -15.9, -6.6, -16.7, -12.4, -15.2, -10.8, -11.3, -12.7, -16.2,
         -18.3, -18.9, -16.6, -19.9, -29.7),
    ),
    "B": (
        (0, 0.1072, 0.2155, 0.2095, 0.287, 0.2986, 0.3752, 0.5055, 0.3681, 0.3697, 0.57, 0.5283, 1.1021, 1.2756,
         1.5474, 1.7842, 2.0169, 2.8294, 3.0219, 3.6187, 4.1067, 4.279, 4.7834),
        (0, -2.2, -4, -3.2, -9.8, -1.2, -3.4, -5.2, -7.6, -3, -8.9, -9, -4.8, -5.7, -7.5, -1.9, -7.6, -12.2, -9.8,
         -11.4, -14.9, -9.2, -11.3),
    ),
    "C": (
        (0, 0.2099, 0.2219, 0.2329, 0.2176, 0.6366, 0.6448, 0.656, 0.6584, 0.7935, 0.8213, 0.9336, 1.2285, 1.3083,
         2.1704, 2.7105, 4.2589, 4.6003, 5.4902, 5.6077, 6.3065, 6.6374, 7.0427, 8.6523),
        (-4.4, -1.2, -3.5, -5.2, -2.5, 0, -2.2, -3.9, -7.4, -7.1, -10.7, -11.1, -5.1, -6.8, -8.7, -13.2, -13.9, -13.9,
         -15.8, -17.1, -16, -15.7, -21.6, -22.8),
    ),
}  # fmt: skip


class Rays(NamedTuple):
    """The channel from one user to one station, for all time."""

    delays: Array  # (taps,)
    powers: Array  # (taps,), of each ray
    speed_m_s: float
    cosines: Array  # (taps, layers, antennas, rays), of the angles to the user's heading
    phases: Array

    def taps(self, cycles: Array, precision: str = "f4") -> Array:
        """The sums of the rays, (times, taps, layers, antennas). `cycles` is each time divided by the wavelength."""
        doppler = np.multiply.outer((2 * np.pi * self.speed_m_s * cycles).astype(precision), self.cosines)
        return np.cos(doppler + self.phases).sum(axis=-1) + 1j * np.sin(doppler + self.phases).sum(axis=-1)


@dataclass(frozen=True)
class Fading:
    """Each field is a list that is cycled over the stations, or for `speed_m_s` over the users.

    A station's entry in `loss_db` is itself a list, which is cycled over the users.
    """

    profile: tuple[Annotated[str, one_of(PROFILES)], ...] = tuple(PROFILES)
    delay_spread_s: tuple[Annotated[float, Within(0, 1e-4)], ...] = (100e-9,)
    delay_s: tuple[Annotated[float, Within(-1e-3, 1e-3)], ...] = (0.0,)
    speed_m_s: tuple[Annotated[float, Within(0, 1e3)], ...] = (3.0,)
    loss_db: tuple[tuple[Annotated[float, Within(-100, 100)], ...], ...] = ((0.0,),)

    @classmethod
    def of(cls, **given: Any) -> "Fading":
        """Read a user's table, in which a single value stands for a list of one."""
        chosen = {each.name: listed(given[each.name]) for each in fields(cls) if each.name in given}
        if "loss_db" in chosen:
            chosen["loss_db"] = tuple(map(listed, chosen["loss_db"]))
        check_fields(fading := cls(**chosen))
        return fading

    def rays(self, random: np.random.Generator, ends: tuple[int, int], shape: tuple[int, int]) -> Rays:
        """From a user whose layers share unit power. `ends` is (station, user), and `shape` is (layers, antennas)."""
        station, user = ends
        delays, powers_db = map(np.array, PROFILES[_cycled(self.profile, station)])
        powers = 10 ** (powers_db / 10)
        powers *= 10 ** (-_cycled(_cycled(self.loss_db, station), user) / 10) / (powers.sum() * shape[0] * RAYS)
        angles, phases = 2 * np.pi * random.random((2, len(delays), *shape, RAYS), np.float32)
        delays = delays * _cycled(self.delay_spread_s, station) + _cycled(self.delay_s, station)
        return Rays(delays, powers, _cycled(self.speed_m_s, user), np.cos(angles), phases)

    def channel(
        self, random: np.random.Generator, ends: tuple[int, int], shape: tuple[int, int], cycles: Array, tones: Array
    ) -> Array:
        """The channel (symbols, subcarriers, layers, antennas) of fresh `rays`.

        `cycles` is each symbol's time divided by the wavelength, and `tones` is each subcarrier's offset in hertz.
        """
        rays = self.rays(random, ends, shape)
        taps = rays.taps(cycles).reshape(len(cycles), len(rays.delays), -1)
        waves = (np.exp(-2j * np.pi * np.outer(tones, rays.delays)) * rays.powers**0.5).astype(np.complex64)
        return (waves @ taps).reshape(len(cycles), len(tones), *shape)


def listed(value: Any) -> tuple[Any, ...]:
    return tuple(value) if isinstance(value, list | tuple) and value else (value,)


def _cycled(values: tuple[Any, ...], index: int) -> Any:
    return values[index % len(values)]
