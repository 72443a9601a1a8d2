"""The keys of a scenario whose stations hold NR slots."""

from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from dsisd.errors import InputError, naming
from dsisd.files.text import parse_toml, read_text
from dsisd.model import Model, Nr, NrUser
from dsisd.waveforms.nr.checks import check_nr
from orchestrator.scenario import schema


def check_slot_keys(document: schema.Document) -> None:
    keys = [f"signal.{key}" for key in sorted(document.signal.model_fields_set) if not key.startswith("frame_")]
    keys += [key for key in ("ofdm", "wifi") if getattr(document, key) is not None]
    keys += [f"station {each.name}: channels" for each in document.stations if each.channels is not None]
    if document.nr is not None and keys:
        raise InputError(f"{keys[0]}: expected none with [nr], which says all that is needed, found one")


def load_nr(path: Path) -> Nr:
    """The [nr] table of any TOML file."""
    with naming(str(path)):
        if "nr" not in (tables := parse_toml(read_text(path))):
            raise InputError("expected an [nr] table, found none")
        return read_nr(tables["nr"])


def read_nr(table: Any) -> Nr:
    """From plain values, as TOML gives them."""
    checked = schema.validated({"format": schema.FORMAT, "nr": table, "stations": [{"name": ""}]}).nr
    assert checked is not None
    return make_nr(checked)


def make_nr(table: schema.NrTable) -> Nr:
    given = table.model_dump(exclude_none=True)
    given["users"] = tuple(NrUser(**user | {"dmrs_ports": tuple(user["dmrs_ports"])}) for user in given["users"])
    check_nr(nr := Nr(**given))
    return nr


def with_slots(model: Model, nr: Nr | None) -> Model:
    """Frames are a step of slots apart, unless the scenario times them."""
    if nr is None:
        return model
    interval = nr.interval if model.frame_interval is None and model.frame_times is None else model.frame_interval
    frequencies = nr.frequencies if model.frequencies is None else model.frequencies
    return replace(model, nr=nr, frequencies=frequencies, frame_interval=interval)


def nr_table(nr: Nr) -> dict[str, Any]:
    """The [nr] table, without the keys that have their defaults."""

    def changed(table: Nr | NrUser) -> dict[str, Any]:
        return {each.name: value for each in fields(table) if (value := getattr(table, each.name)) != each.default}

    return changed(nr) | {"users": [changed(user) for user in nr.users]}
