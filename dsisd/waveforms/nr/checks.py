"""Check that the standard allows an [nr] table and each grant, and that this receiver serves them.

DMRS is the demodulation reference signal, and CDM is code-division multiplexing of its ports.
"""

from collections.abc import Sequence
from functools import lru_cache

from dsisd import limits
from dsisd.errors import InputError, naming, require, require_distinct
from dsisd.schema import read_dataclass
from dsisd.waveforms.interface import as_plain
from dsisd.waveforms.nr.allocation import Dmrs
from dsisd.waveforms.nr.config import Nr
from dsisd.waveforms.nr.grants import Grant
from dsisd.waveforms.nr.sizes import sizes_of
from dsisd.waveforms.nr.tables import CDM_GROUPS, MCS, MOST_BLOCKS, SYMBOLS, TONES

MOST_LAYERS = 4  # of a user
MCS_INDICES = 32
# The keys that describe the one grant of [[nr.users]], and those that only a table of grants or a stream uses.
STANDING_KEYS = ("users", "resource_blocks", "first_resource_block", "first_slot", "slot_step", "sensed_rnti")
TABLE_KEYS, STREAM_KEYS = ("mcs_table", "scrambling_id"), ("sample_rate_hz", "duplex")


def among(key: str, value: object, choices: Sequence[object], why: str = "") -> None:
    if value not in choices:
        spanned = isinstance(choices, range) and len(choices) > 2
        expected = f"{choices[0]} to {choices[-1]}" if spanned else " or ".join(map(str, choices))
        raise InputError(f"{key}: expected {expected}{why}, found {value!r}")


def check_nr(nr: Nr) -> None:
    read_dataclass(Nr, given := as_plain(nr), "nr")  # A table that was built in Python has not had its ranges checked.
    unused = dict.fromkeys(TABLE_KEYS, "without nr.grants; give it for each user")
    if nr.grants is not None:
        unused = dict.fromkeys(STANDING_KEYS, "with nr.grants, whose rows say it")
    elif not nr.is_cell:
        unused |= dict.fromkeys(STREAM_KEYS, "without nr.grants or nr.stream = true")
    unused |= {"fft": "with a stream, whose sample rate says it"} if nr.is_cell else {}
    for key, why in unused.items():
        require(given.get(key, []) == [], f"nr.{key}", f"none {why}", "one")
    _check_band(nr)
    _check_dmrs(nr)
    if nr.grants is None:
        _check_users(nr)
    else:
        require(nr.grants.strip(), "nr.grants", "a file's name", "empty text")


def _check_band(nr: Nr) -> None:
    if nr.carrier_resource_blocks is not None:
        widths = range(max(nr.resource_blocks, 1), MOST_BLOCKS + 1)
        among("nr.carrier_resource_blocks", nr.carrier_resource_blocks, widths)
    elif nr.grants is not None or nr.offset_to_carrier:
        needs = "nr.offset_to_carrier" if nr.grants is None else "nr.grants"
        raise InputError(f"nr.carrier_resource_blocks: expected the carrier's width, which {needs} needs, found none")
    if nr.fft is not None and not (TONES * nr.held_blocks <= nr.fft <= 2**16 and nr.fft % 128 == 0):
        expected = f"a multiple of 128, for whole cyclic prefixes, that holds {TONES * nr.held_blocks} subcarriers"
        raise InputError(f"nr.fft: expected {expected}, found {nr.fft}")
    if nr.carrier_hz is not None and not 3e8 < nr.carrier_hz < 1e12:
        raise InputError(f"nr.carrier_hz: expected the carrier's centre in hertz, found {nr.carrier_hz}")
    if nr.phase_compensation and not nr.is_cell and (nr.carrier_hz is None or nr.fft is None):
        missing = "nr.fft" if nr.fft is None else "nr.carrier_hz"
        raise InputError(f"nr.phase_compensation: expected time samples and their carrier, found no {missing}")


def _check_dmrs(nr: Nr) -> None:
    groups = range(1, len(CDM_GROUPS[nr.dmrs_type]) + 1)
    among("nr.dmrs_cdm_groups_without_data", nr.dmrs_cdm_groups_without_data, groups, " for this dmrs_type")
    most = 1 if nr.dmrs_length == 2 else 2 if nr.mapping_type == "A" and nr.dmrs_type_a_position == 3 else 3
    why = " with this dmrs_length and dmrs_type_a_position" * (most < 3)
    among("nr.dmrs_additional_position", nr.dmrs_additional_position, range(most + 1), why)


def _check_users(nr: Nr) -> None:
    require(nr.users, "nr.users", "one or more [[nr.users]] tables, or nr.grants", "none")
    limits.require_within("nr.users", len(nr.users), limits.USER_ANTENNAS)
    among("nr.first_slot", nr.first_slot, range(nr.slots_in_frame), ", its number within a 10 ms frame")
    check_place(nr, nr.standing_grants[0], "nr.")
    for index, grant in enumerate(nr.standing_grants):
        with naming(f"nr.users[{index}]"):
            check_coding(nr, grant)
    rntis = [user.rnti for user in nr.users]
    require_distinct([port for user in nr.users for port in user.dmrs_ports], "nr.users: dmrs_ports", "ports")
    require_distinct(rntis, "nr.users: rnti", "values")
    if nr.sensed_rnti is not None:
        among("nr.sensed_rnti", nr.sensed_rnti, rntis, ", the rnti of a user")


def check_place(nr: Nr, grant: Grant, prefix: str = "") -> None:
    """Check a grant's resource blocks and symbols. Messages put `prefix` before each key."""
    carrier, lowest = nr.carrier_resource_blocks or MOST_BLOCKS, nr.offset_to_carrier
    among(f"{prefix}resource_blocks", grant.resource_blocks, range(1, carrier + 1))
    starts = range(lowest, lowest + carrier - grant.resource_blocks + 1)
    why = f", in a carrier of {carrier}" + f" that begins at {lowest}" * bool(lowest)
    among(f"{prefix}first_resource_block", grant.first_resource_block, starts, why)
    is_a, is_double = grant.mapping_type == "A", nr.dmrs_length == 2
    fewest = max(4, nr.dmrs_type_a_position + nr.dmrs_length) if is_a else 5 if is_double else 1
    why = f" with mapping type {grant.mapping_type}"
    among(f"{prefix}first_symbol", grant.first_symbol, range(1 if is_a else SYMBOLS - fewest + 1), why)
    lengths = range(fewest, SYMBOLS - grant.first_symbol + 1)
    among(f"{prefix}symbols", grant.symbols, lengths, f"{why} and this first_symbol")
    if (elements := _data_elements(nr.dmrs, grant.first_symbol, grant.symbols, grant.mapping_type)) <= nr.x_overhead:
        overhead = f" and nr.x_overhead = {nr.x_overhead}" * bool(elements)
        raise InputError(
            f"{prefix}symbols: expected room for data beside the DMRS{overhead}, found none in {grant.symbols}"
        )


@lru_cache(1024)
def _data_elements(dmrs: Dmrs, first_symbol: int, symbols: int, mapping_type: str) -> int:
    return int(dmrs.data_mask(Grant(0, 0, 1, first_symbol, symbols, 0, (), mapping_type=mapping_type)).sum())


def check_coding(nr: Nr, grant: Grant) -> None:
    """Check the MCS and the ports of a grant whose place is sound."""
    with_rates, is_new = len(MCS[grant.mcs_table]), bool(grant.new_data)
    why = "; higher ones are for retransmissions" * (with_rates <= grant.mcs < MCS_INDICES)
    among("mcs", grant.mcs, range(with_rates if is_new else MCS_INDICES), f" in table {grant.mcs_table}{why}")
    among("dmrs_ports", len(grant.dmrs_ports), range(1, MOST_LAYERS + 1), " ports, one for each layer")
    ports = range(2 * len(CDM_GROUPS[nr.dmrs_type]) * nr.dmrs_length)
    free = [port for port in ports if nr.dmrs.group_of(port) < nr.dmrs_cdm_groups_without_data]
    for port in grant.dmrs_ports:
        among("dmrs_ports", port, free, " with this dmrs_type, dmrs_length and dmrs_cdm_groups_without_data")
    require_distinct(grant.dmrs_ports, "dmrs_ports", "ports")
    if is_new and (block := (sizes := sizes_of(nr.dmrs, grant, nr.x_overhead)).block) is not None:
        bits, sent = block.code_block_bits, sizes.sent_bits(block)[0]
        require(bits < sent, "mcs", "a code rate below 1 in this allocation", f"{bits} bits to be sent in {sent}")
