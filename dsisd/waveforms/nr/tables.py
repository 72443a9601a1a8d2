"""The standard's tables, other than its base graphs."""

from typing import NamedTuple

SYMBOLS, TONES = 14, 12  # in a slot, and in a resource block
SPACINGS_KHZ = (15, 30, 60, 120)
MOST_BLOCKS = 275  # resource blocks
MOST_OFFSET = 2199  # resource blocks from point A to a carrier
PREFIX = 144 / 2048  # the cyclic prefix over the FFT length, for all symbols but the first of each half millisecond


class Mcs(NamedTuple):
    bits: int  # in a symbol
    rate: float


# TS 38.214, tables 5.1.3.1-1 and -2: the code rates, in 1024ths, of each modulation.
_RATES: dict[int, dict[int, tuple[float, ...]]] = {
    1: {
        2: (120, 157, 193, 251, 308, 379, 449, 526, 602, 679),
        4: (340, 378, 434, 490, 553, 616, 658),
        6: (438, 466, 517, 567, 616, 666, 719, 772, 822, 873, 910, 948),
    },
    2: {
        2: (120, 193, 308, 449, 602),
        4: (378, 434, 490, 553, 616, 658),
        6: (466, 517, 567, 616, 666, 719, 772, 822, 873),
        8: (682.5, 711, 754, 797, 841, 885, 916.5, 948),
    },
}
MCS = {
    table: [Mcs(bits, rate / 1024) for bits, rates in orders.items() for rate in rates]
    for table, orders in _RATES.items()
}
# The indices after those are for retransmissions, and give only the bits in a symbol.
RETRANSMISSION_BITS = {table: dict(enumerate(orders, len(MCS[table]))) for table, orders in _RATES.items()}

# TS 38.214, table 5.1.3.2-1.
SMALL_BLOCKS = (
    *range(24, 192, 8), *range(192, 384, 16), *range(384, 576, 24), *range(576, 768, 32),
    768, 808, 848, 888, 928, 984, 1032, 1064, 1128, 1160, 1192, 1224, 1256, 1288, 1320, 1352, 1416, 1480, 1544, 1608,
    1672, 1736, 1800, 1864, 1928, 2024, 2088, 2152, 2216, 2280, 2408, 2472, 2536, 2600, 2664, 2728, 2792, 2856, 2976,
    3104, 3240, 3368, 3496, 3624, 3752, 3824,
)  # fmt: skip

# TS 38.211, tables 6.4.1.1.3-3 and -4, by mapping type and DMRS length. From each number of symbols on, they give the
# positions after the first, for 1, 2 and 3 additional positions. A row that is too short repeats its last.
LATER_DMRS: dict[tuple[str, int], dict[int, tuple[tuple[int, ...], ...]]] = {
    ("A", 1): {8: ((7,),), 10: ((9,), (6, 9)), 12: ((9,), (6, 9), (5, 8, 11)), 13: ((11,), (7, 11), (5, 8, 11))},
    ("B", 1): {5: ((4,),), 8: ((6,), (3, 6)), 10: ((8,), (4, 8), (3, 6, 9)), 12: ((10,), (5, 10), (3, 6, 9))},
    ("A", 2): {10: ((8,),), 13: ((10,),)},
    ("B", 2): {8: ((5,),), 10: ((7,),), 12: ((9,),)},
}
# The subcarriers of each CDM group within a resource block, by DMRS type.
CDM_GROUPS = {1: ((0, 2, 4, 6, 8, 10), (1, 3, 5, 7, 9, 11)), 2: ((0, 1, 6, 7), (2, 3, 8, 9), (4, 5, 10, 11))}
