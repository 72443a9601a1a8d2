"""What a node checks of a plan before it allocates anything for it."""

from dsisd import limits
from dsisd.checks import check_model
from dsisd.errors import InputError
from dsisd.imaging.basis import antenna_counts
from dsisd.protocol.program import Plan


def check_plan(plan: Plan) -> None:
    model, place, basis = plan.model, plan.place, plan.basis
    check_model(model)
    if plan.settings.resolved(model) != plan.settings:
        raise InputError("Plan.settings: expected the method, the rounds and the projection to be given")
    limits.require_within("stations", max(plan.stations, len(place.neighbours)), limits.STATIONS)
    tree = {*place.children, *([] if place.parent is None else [place.parent])}
    if plan.stations < 1 or not tree <= set(place.neighbours):
        raise InputError("Plan.place: expected at least one station, and the parent and children among the neighbours")
    if basis is not None:
        bands = basis.frequencies.size
        expected = (
            (bands, bands),
            (model.subcarriers, bands),
            (bands, sum(antenna_counts(model)), model.user_antennas),
        )
        found = (basis.reduction.shape, basis.mixing.shape, basis.factor.shape[:-1])
        if found != expected or not basis.unit > 0 or not basis.factor.size:
            raise InputError(f"Plan.basis: expected the shapes {expected}, found {found}")
