"""Uplinks for the NR tests."""

from dataclasses import replace

from dsisd.errors import InputError
from dsisd.simulation import Setup, Stage
from dsisd.simulation.fading import Fading
from dsisd.waveforms.nr.checks import check_nr
from dsisd.waveforms.nr.config import Nr, NrUser
from dsisd.waveforms.nr.simulator.slots import TWO_USERS
from dsisd.waveforms.nr.tables import MCS


def drawn(random, most_blocks=40):
    """Any table that is allowed. Now and then it is a wide one."""

    def pick(*values):
        return values[random.integers(len(values))]

    def below(end):
        return int(random.integers(end))

    spacing, kind, length, mapping = pick(15, 30, 60, 120), pick(1, 2), pick(1, 2), pick("A", "A", "B")
    groups = 1 + below(kind + 1)
    free = [port for port in range(2 * (kind + 1) * length) if port // 2 % (kind + 1) < groups]
    while True:
        ports, users, first = random.permutation(free).tolist(), [], below(10) * (mapping == "B")
        while ports and (not users or random.random() < 0.4):
            layers, table = 1 + below(4), pick(1, 2)
            own, ports = tuple(ports[:layers]), ports[layers:]
            users.append(NrUser(below(2**16), own, below(len(MCS[table])), table, pick(None, below(1024))))
        blocks = 1 + below(most_blocks if random.random() < 0.9 else min(7 * most_blocks, 273))
        nr = Nr(
            spacing, below(1008), blocks, tuple(users), below(10 * spacing // 15), 1, below(3), None, mapping, first
        )
        nr = replace(nr, symbols=pick(14 - first, 1 + below(14 - first)), dmrs_type=kind, dmrs_length=length)
        nr = replace(nr, dmrs_type_a_position=pick(2, 3), dmrs_additional_position=below(4), n_scid=below(2))
        try:
            check_nr(
                nr := replace(nr, dmrs_cdm_groups_without_data=groups, dmrs_scrambling_id=pick(None, below(2**16)))
            )
        except InputError:
            continue
        return nr


def link_of(nr=TWO_USERS, snr_db=12.0, frames=3, fading=None, **setup):
    setup = Setup(snr_db, frames, output="nr", geometry=False, **{"antennas": 3} | setup)
    return Stage.of(setup, nr, Fading.of(**fading or {})).link()


def told(made, **changes):
    """The same slots, with other [nr] keys. Those of a user are the first one's."""
    nr, own = made.model.waveform, {key: changes.pop(key) for key in list(changes) if key in NrUser.__annotations__}
    nr = replace(nr, users=(replace(nr.users[0], **own), *nr.users[1:]), **changes)
    return replace(made, model=replace(made.model, waveform=nr))


def all_right(result, made):
    return result.crc_passed.all() and (result.transport_blocks == made.truth["transport_blocks"]).all()
