"""How well a layout could place a target, before anything is measured."""

from collections.abc import Mapping
from pathlib import Path

from numpy.typing import ArrayLike

from dsisd import validation
from dsisd.api.arguments import make_model, make_waveform
from dsisd.arrays import Array
from dsisd.checks import check_arrays
from dsisd.errors import InputError
from dsisd.imaging.bound import bound_map
from dsisd.keywords import public
from dsisd.schema import checked


@public
def bound(
    scenario: str | Path | None = None,
    *,
    user: ArrayLike | None = None,
    antennas: Mapping[str, ArrayLike] | None = None,
    frequencies_hz: ArrayLike | None = None,
    x: ArrayLike | None = None,
    y: ArrayLike | None = None,
    z: float | None = None,
    points: ArrayLike | None = None,
    snr_db: float = 15.0,
    coherent: bool = True,
) -> Array:
    """The Cramér-Rao bound on one point's position, as an rms distance in metres, (y cells, x cells) or (points,).

    The geometry is a `scenario` file's, or the arguments from `user` to `points`, which are as in `solve`.

    snr_db    the SNR of the point's echo in one entry of a channel estimate, with the point in the middle of the area
    coherent  whether the stations share a phase
    """
    checked("coherent", coherent, bool)
    if scenario is None:
        names, image = list(validation.by_station("antennas", antennas)), (x, y, 0.0 if z is None else z, points)
        model = make_model(names, None, None, frequencies_hz, user, antennas, image, make_waveform())
    elif any(part is not None for part in (user, antennas, frequencies_hz, x, y, z, points)):
        raise InputError("expected a scenario or its geometry as arguments, found both")
    else:
        from orchestrator.scenario import load_scenario

        model = load_scenario(validation.path("scenario", scenario), needs_data=False).model
    check_arrays(model)
    return bound_map(model, validation.number("snr_db", snr_db), coherent)
