"""Check that the standard allows an [nr] table, and that this receiver serves it.

DMRS is the demodulation reference signal, and CDM is code-division multiplexing of its ports.
"""

from collections.abc import Sequence

from dsisd import limits
from dsisd.errors import InputError, naming, require, require_distinct
from dsisd.schema import read_dataclass
from dsisd.waveforms.nr.allocation import Allocation
from dsisd.waveforms.nr.config import Nr, NrUser
from dsisd.waveforms.nr.sizes import Sizes
from dsisd.waveforms.nr.tables import CDM_GROUPS, MCS, MOST_BLOCKS, SYMBOLS, TONES

MOST_LAYERS = 4  # of a user


def _among(key: str, value: object, choices: Sequence[object], why: str = "") -> None:
    if value not in choices:
        spanned = isinstance(choices, range) and len(choices) > 2
        expected = f"{choices[0]} to {choices[-1]}" if spanned else " or ".join(map(str, choices))
        raise InputError(f"{key}: expected {expected}{why}, found {value!r}")


def check_nr(nr: Nr) -> None:
    read_dataclass(Nr, nr.to_table(), "nr")  # A table that was built in Python has not had its ranges checked.
    _among("nr.first_slot", nr.first_slot, range(nr.slots_in_frame), ", its number within a 10 ms frame")
    _check_band(nr)
    _check_symbols(nr)
    require(nr.users, "nr.users", "one or more [[nr.users]] tables", "none")
    limits.require_within("nr.users", len(nr.users), limits.USER_ANTENNAS)
    allocation = Allocation(nr)
    require(len(allocation.data), "nr.symbols", "room for data beside the DMRS", f"none in {nr.symbols}")
    for index, user in enumerate(nr.users):
        with naming(f"nr.users[{index}]"):
            _check_user(allocation, user)
    rntis = [user.rnti for user in nr.users]
    require_distinct(allocation.ports, "nr.users: dmrs_ports", "ports")
    require_distinct(rntis, "nr.users: rnti", "values")
    if nr.sensed_rnti is not None:
        _among("nr.sensed_rnti", nr.sensed_rnti, rntis, ", the rnti of a user")


def _check_band(nr: Nr) -> None:
    carrier = MOST_BLOCKS if nr.carrier_resource_blocks is None else nr.carrier_resource_blocks
    _among("nr.carrier_resource_blocks", carrier, range(nr.resource_blocks, MOST_BLOCKS + 1))
    spare = range(carrier - nr.resource_blocks + 1)
    _among("nr.first_resource_block", nr.first_resource_block, spare, f", in a carrier of {carrier}")
    if nr.fft is not None and not (TONES * nr.held_blocks <= nr.fft <= 2**16 and nr.fft % 128 == 0):
        expected = f"a multiple of 128, for whole cyclic prefixes, that holds {TONES * nr.held_blocks} subcarriers"
        raise InputError(f"nr.fft: expected {expected}, found {nr.fft}")
    if nr.carrier_hz is not None and not 3e8 < nr.carrier_hz < 1e12:
        raise InputError(f"nr.carrier_hz: expected the carrier's centre in hertz, found {nr.carrier_hz}")
    if nr.phase_compensation and (nr.carrier_hz is None or nr.fft is None):
        missing = "nr.fft" if nr.fft is None else "nr.carrier_hz"
        raise InputError(f"nr.phase_compensation: expected time samples and their carrier, found no {missing}")


def _check_symbols(nr: Nr) -> None:
    groups = range(1, len(CDM_GROUPS[nr.dmrs_type]) + 1)
    _among("nr.dmrs_cdm_groups_without_data", nr.dmrs_cdm_groups_without_data, groups, " for this dmrs_type")
    is_a, is_double = nr.mapping_type == "A", nr.dmrs_length == 2
    most = 1 if is_double else 2 if is_a and nr.dmrs_type_a_position == 3 else 3
    why = " with this dmrs_length and dmrs_type_a_position" * (most < 3)
    _among("nr.dmrs_additional_position", nr.dmrs_additional_position, range(most + 1), why)
    fewest = max(4, nr.dmrs_type_a_position + nr.dmrs_length) if is_a else 5 if is_double else 1
    why = f" with mapping type {nr.mapping_type}"
    _among("nr.first_symbol", nr.first_symbol, range(1 if is_a else SYMBOLS - fewest + 1), why)
    _among("nr.symbols", nr.symbols, range(fewest, SYMBOLS - nr.first_symbol + 1), f"{why} and this first_symbol")


def _check_user(allocation: Allocation, user: NrUser) -> None:
    nr = allocation.nr
    why = "; higher ones are for retransmissions, which are not served" * (len(MCS[user.mcs_table]) <= user.mcs < 32)
    _among("mcs", user.mcs, range(len(MCS[user.mcs_table])), f" in table {user.mcs_table}{why}")
    _among("dmrs_ports", len(user.dmrs_ports), range(1, MOST_LAYERS + 1), " ports, one for each layer")
    ports = range(2 * len(CDM_GROUPS[nr.dmrs_type]) * nr.dmrs_length)
    free = [port for port in ports if allocation.group_of(port) < nr.dmrs_cdm_groups_without_data]
    for port in user.dmrs_ports:
        _among("dmrs_ports", port, free, " with this dmrs_type, dmrs_length and dmrs_cdm_groups_without_data")
    sizes = Sizes.of(allocation, user)
    found = f"{sizes.block_bits} bits to be sent in {sizes.sent_bits[0]}"
    require(sizes.block_bits < sizes.sent_bits[0], "mcs", "a code rate below 1 in this allocation", found)
