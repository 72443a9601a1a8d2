"""An [nr] table as Sionna's PUSCH configurations, and its receivers on our slots."""

import numpy as np
import torch
from scipy.special import j0
from sionna.phy import nr as sionna_nr

from dsisd.geometry import LIGHT_SPEED
from dsisd.simulation.fading import PROFILES
from dsisd.waveforms.nr.tables import SYMBOLS, TONES


def configurations(nr):
    """One for each user, in the first slot."""
    made = []
    for user in nr.users:
        config = sionna_nr.PUSCHConfig()
        carrier, dmrs = config.carrier, config.dmrs
        carrier.subcarrier_spacing, carrier.n_size_grid = nr.subcarrier_spacing_khz, nr.resource_blocks
        carrier.n_cell_id, carrier.slot_number = nr.cell_id, nr.first_slot
        config.mapping_type, config.symbol_allocation = nr.mapping_type, [nr.first_symbol, nr.symbols]
        config.n_rnti, config.num_layers = user.rnti, len(user.dmrs_ports)
        config.num_antenna_ports = 4 if config.num_layers == 3 else config.num_layers
        config.precoding = "codebook" if config.num_layers == 3 else "non-codebook"
        dmrs.config_type, dmrs.length, dmrs.type_a_position = nr.dmrs_type, nr.dmrs_length, nr.dmrs_type_a_position
        dmrs.additional_position, dmrs.n_scid = nr.dmrs_additional_position, nr.n_scid
        dmrs.num_cdm_groups_without_data, dmrs.dmrs_port_set = nr.dmrs_cdm_groups_without_data, list(user.dmrs_ports)
        dmrs.n_id, config.tb.n_id = nr.dmrs_scrambling_id, user.scrambling_id
        config.tb.mcs_table, config.tb.mcs_index = user.mcs_table, user.mcs
        made.append(config)
    return made


class Receivers:
    """Sionna's, with all antennas in one place and each station's noise given. Each says which blocks it got right."""

    def __init__(self, link):
        self._link, self._transmitter = link, sionna_nr.PUSCHTransmitter(configurations(link.nr))
        self._default = sionna_nr.PUSCHReceiver(self._transmitter)
        self._perfect = sionna_nr.PUSCHReceiver(self._transmitter, channel_estimator="perfect")

    def samples(self, made):
        """(slots, 1, antennas, symbols, subcarriers), with noise of power 1."""
        frames = np.concatenate([held.samples for held in made.recordings.values()], axis=2)
        return torch.from_numpy((frames.transpose(0, 2, 3, 1) * self._scales(made)[:, None, None])[:, None].copy())

    def default(self, made, _numbers=None):
        return self._right(made, self._default(self.samples(made), torch.tensor(1.0)))

    def perfect(self, made, numbers):
        true = np.array([np.concatenate(self._link.channels(number)[0], axis=3) for number in numbers])
        true = (true * self._scales(made)).transpose(0, 4, 3, 1, 2)
        shape = len(true), 1, true.shape[1], len(self._link.nr.users), -1, *true.shape[3:]
        return self._right(
            made, self._perfect(self.samples(made), torch.tensor(1.0), torch.from_numpy(true.reshape(shape)))
        )

    def lmmse(self, made, _numbers=None):
        """Its estimator is told each station's true delay profile and mean gain, and the users' mean Doppler."""
        counts, noises = self._link.setup.antenna_counts, made.truth["noise_power"][0]
        estimators = [self._estimator(station, noise) for station, noise in enumerate(noises)]

        def estimate(samples, noise):
            parts = [each(own, noise) for each, own in zip(estimators, samples.split(list(counts), 2), strict=True)]
            return (torch.cat([part[n].expand(part[0].shape) for part in parts], 2) for n in range(2))

        receiver = sionna_nr.PUSCHReceiver(self._transmitter, channel_estimator=estimate)
        return self._right(made, receiver(self.samples(made), torch.tensor(1.0)))

    def _estimator(self, station, noise):
        fading, nr = self._link.stage.fading, self._link.nr
        delays, powers_db = map(np.array, PROFILES[fading.profile[station]])
        delays, powers = delays * fading.delay_spread_s[station] + fading.delay_s[station], 10 ** (powers_db / 10)
        gain = np.mean(10 ** (-np.array(fading.loss_db[station]) / 10)) / len(nr.users[0].dmrs_ports) / noise
        tones = np.arange(TONES * nr.resource_blocks) * 1e3 * nr.subcarrier_spacing_khz
        waves = np.exp(-2j * np.pi * np.outer(tones, delays))
        gaps = np.subtract.outer(*[np.arange(SYMBOLS) * 0.01 / (nr.slots_in_frame * SYMBOLS)] * 2)
        in_time = np.mean([j0(2 * np.pi * speed * nr.carrier_hz / LIGHT_SPEED * gaps) for speed in fading.speed_m_s], 0)
        covariances = (gain * each for each in (in_time, (waves * powers / powers.sum()) @ waves.conj().T))
        dmrs = nr.dmrs_length, nr.dmrs_additional_position, nr.dmrs_cdm_groups_without_data
        told = (torch.tensor(each, dtype=torch.complex64) for each in covariances)
        return sionna_nr.PUSCHLMMSEChannelEstimator(self._transmitter.resource_grid, *dmrs, *told, order="f-t")

    def _scales(self, made):
        return np.repeat(made.truth["noise_power"][0] ** -0.5, self._link.setup.antenna_counts).astype(np.float32)

    @staticmethod
    def _right(made, bits):
        return (np.packbits(bits.numpy().astype(np.uint8), axis=2) == made.truth["transport_blocks"]).all(axis=2)
