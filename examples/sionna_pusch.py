"""From Sionna's PUSCH transmitter and channel to passed blocks. It needs `pip install sionna-no-rt`."""

import numpy as np
from sionna.phy import channel, nr

from dsisd import api

config = nr.PUSCHConfig(n_rnti=17921, n_size_bwp=12, num_layers=2, num_antenna_ports=2)
config.dmrs.additional_position, config.tb.mcs_index = 1, 14
transmitter = nr.PUSCHTransmitter(config)
sent, bits = transmitter(10)  # ten slots, all with the same slot number

samples = {}
for name in ("north", "south", "east"):
    paths = channel.tr38901.TDL("A", 100e-9, 3.5e9, max_speed=3.0, num_rx_ant=2, num_tx_ant=2)
    heard = channel.OFDMChannel(paths, transmitter.resource_grid)(sent, 0.2)
    samples[name] = heard[:, 0].permute(0, 3, 1, 2).numpy()  # (slots, subcarriers, antennas, symbols)

user = {"rnti": 17921, "dmrs_ports": [0, 1], "mcs": 14}
uplink = {"subcarrier_spacing_khz": 15, "resource_blocks": 12, "cell_id": 1, "slot_step": 10, "users": [user]}
result = api.solve(samples, nr=uplink)
same = (np.unpackbits(result.transport_blocks, axis=2) == bits.numpy()).all(axis=2)
print(f"{result.crc_passed.sum()} blocks passed, and {same.sum()} are the ones that were sent.")
