"""Simulated cells for the NR tests."""

from collections import Counter

# By subcarrier spacing: the range of carriers, and the usual widths.
BANDS = {15: ((0.7e9, 2.6e9), (25, 52, 79, 106)), 30: ((1.8e9, 4.9e9), (11, 24, 38, 51, 106, 273))}
BANDS |= {60: ((3.3e9, 7e9), (11, 24, 51)), 120: ((24.3e9, 29e9), (32, 66))}


def drawn_cell(random):
    """The arguments of `api.simulate` for any cell, but for the seed."""

    def pick(*values):
        return values[random.integers(len(values))]

    spacing = pick(15, 15, 30, 30, 30, 60, 120)
    carriers, widths = BANDS[spacing]
    blocks, kind, length = pick(*widths, int(random.integers(6, 60))), pick(1, 1, 2), pick(1, 1, 1, 2)
    nr = {"subcarrier_spacing_khz": spacing, "carrier_resource_blocks": blocks, "cell_id": int(random.integers(1008))}
    nr |= {"carrier_hz": 5e3 * round(random.uniform(*carriers) / 5e3), "duplex": pick("tdd", "fdd")}
    nr |= {"offset_to_carrier": pick(0, int(random.integers(300))), "x_overhead": pick(0, 0, 6, 18)}
    nr |= {"dmrs_type": kind, "dmrs_length": length, "dmrs_additional_position": pick(1, 1, 3 - length)}
    nr |= {"mcs_table": pick(1, 1, 2), "mapping_type": pick("A", "A", "B")}
    tones = 12 * blocks * random.uniform(1.1, 2.2)
    rates = 128e3 * spacing * (tones // 128 + 1), 1e6 * (tones * spacing // 1e3 + 1)  # The second needs resampling.
    nr |= pick({}, *({"sample_rate_hz": rate} for rate in rates))
    antennas = {f"bs{index + 1}": pick(1, 2, 2, 4) for index in range(pick(1, 2, 3, 3))}
    fading = {"delay_spread_s": pick(1, 3, 6) * 1e-6 / spacing, "speed_m_s": [1, pick(3, 10)]}
    slots = pick(20, 40) * (3 if nr["duplex"] == "tdd" else 1) // (2 if blocks > 100 else 1)
    return {"nr": nr, "antennas": antennas, "fading": fading, "snr_db": pick(0, 5, 10, 20, 30), "frames": slots}


def score(made, result):
    sent, found = Counter(made.truth["pdus"].tolist()), Counter(packet.data.hex() for packet in result.packets)
    false = sum(count for pdu, count in found.items() if pdu not in sent)
    return {
        "sent": sent.total(),
        "found": (sent & found).total(),
        "false": false,
        "repeated": (found - sent).total() - false,
    }
