"""A list of point targets: how many by a test of stated false-alarm rate, and where by maximum likelihood.

A measured channel misfits the model, and the misfit is not white: all of it could lie along one point's response. So
a target is listed only if it also explains more than all the misfit that no set of points can.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dsisd.arrays import Array
from dsisd.imaging.area import apart
from dsisd.imaging.points import Points, position_covariances
from dsisd.imaging.scan import Scan
from dsisd.imaging.search import FAINT, FEW, Search
from dsisd.imaging.significance import Echo, Significance

ONE_BODY = 1 / 3  # wavelengths; closer points are parts of one target
SIDE_LOBES = 0.1  # the share of what such a target's shape adds that may pass for a point elsewhere
MISLED = 0.05  # a list that leaves this share of the echo is tried again from other starts
OUT_OF_PHASE = 0.2  # the most of the echo that stations' phases are taken to spoil
RIVAL_ODDS = 20.0  # another fringe is nearly as likely if the odds against it are under this


@dataclass(frozen=True, eq=False)
class Targets:
    """One frame's targets, with the strongest first."""

    positions: Array  # (n, 3)
    amplitudes: Array
    covariances: Array  # (n, 2, 2)
    ambiguous: Array
    unlisted: float  # the share of the echo that stands above the noise, and that they do not explain


def find_targets(scan: Scan, echo: Echo, starts: Callable[[], Array]) -> Targets:
    """Find the targets. `starts` gives a sparse image's cells, strongest first, to restart from in a crowded scene."""
    search = Search(scan, echo)
    found = search.grown(search.fit(np.zeros((0, 3))))
    listed = _distinct(search, found)
    is_suspect = len(found) >= FEW or search.misfit(listed) > 0 or (scan.depth(listed.positions) < 1).any()
    if is_suspect and (inside := _inside(search, listed)) is not None:
        return inside
    if len(listed) > FEW or search.misfit(listed) > echo.beyond_images + search.least(listed) + MISLED * search.energy:
        places = apart(starts(), ONE_BODY * scan.wavelength)[: search.most]
        other = search.grown(search.pruned(search.refined(search.fit(places))))
        listed = _distinct(search, other) if search.penalised(other) < search.penalised(found) else listed
    return _listed(search, listed)


def _inside(search: Search, listed: Points) -> Targets | None:
    """Search a wider area, since an echo from outside passes for several inside. If one is found, list the rest."""
    wider = Search(search.scan.wider, search.echo)
    wider.most = FEW
    found = _distinct(wider, wider.grown(wider.fit(listed.positions[:0])))
    outside = found.unique_energy[search.scan.depth(found.positions) < -ONE_BODY].sum()
    if outside < MISLED * search.energy or search.penalised(found) > search.penalised(listed):
        return None
    whole = _listed(wider, found)
    kept, unlisted = search.scan.depth(whole.positions) >= -ONE_BODY, whole.unlisted + outside / search.energy
    return Targets(
        whole.positions[kept], whole.amplitudes[kept], whole.covariances[kept], whole.ambiguous[kept], unlisted
    )


def choose_targets(echo: Echo, places: Array, trials: int) -> Targets:
    """Choose targets among fixed `places`, which are the likeliest of `trials`. None is moved."""
    test = Significance(echo, trials)
    misfit = test.misfit(found := test.fit(places[: test.most]))
    while len(found) and found.unique_energy.min() < test.least(found) + misfit:
        found = test.without_weakest(found)
    return _report(test, found, np.zeros((len(found), 2, 2)), np.zeros(len(found), bool))


def _distinct(search: Search, found: Points) -> Points:
    """Drop the points that only describe misfit, or another target's shape."""
    found = _without_splits(search, _without_faint(search, search.pruned(found, misfit := search.misfit(found))))
    if len(merged := _merged(search, found)) == len(found):
        return found
    return _merged(search, search.pruned(found, misfit + SIDE_LOBES * (merged.cost - found.cost)))


def _without_faint(search: Search, found: Points) -> Points:
    """Drop faint points, since a few of them can absorb just enough misfit for the rest to pass as noise."""
    while len(found) and found.unique_energy.min() < FAINT * found.unique_energy.max():
        if found.unique_energy.min() > search.least(found) + 2 * max(
            found.cost - search.echo.noise * search.spare(found), 0
        ):
            break
        found = search.refined(search.without_weakest(found))
    return found


def _without_splits(search: Search, found: Points) -> Points:
    """Merge a target that stations a little out of phase have split, which an incoherent fit shows."""
    stations, strongest = len(search.echo.responses.station_rows), found.positions[np.argsort(-found.unique_energy)]
    bodies = apart(strongest, search.scan.lobe / 2)
    for count in range(1, min(len(bodies), len(found) - 1, FEW) + 1 if stations > 1 else 0):
        parts = search.descended(search.by_station(bodies[:count]), search.by_station, 1)
        # The points that it drops must be worth the misfit, as any target must.
        added_cost = sum(part.cost for part in parts) - found.cost + 3 * stations * count * found.cost / search.entries
        if added_cost < (len(found) - count) * (search.least(found) + search.misfit(found) / 2):
            fewer = search.across_fringes(search.refined(search.fit(parts[0].positions)))
            if search.misfit(fewer) < OUT_OF_PHASE * search.energy:
                return fewer
    return found


def _merged(search: Search, found: Points) -> Points:
    within = ONE_BODY * search.scan.wavelength
    while len(found) > len(kept := apart(found.positions[np.argsort(-found.unique_energy)], within)):
        found = search.pruned(search.refined(search.fit(kept)))
    return found


def _listed(search: Search, found: Points) -> Targets:
    variance, ambiguous = search.variance(found), np.zeros(len(found), bool)
    if not len(found):
        return _report(search, found, np.zeros((0, 2, 2)), ambiguous)
    widest = max(*search.scan.sides, search.scan.wavelength)
    covariances = position_covariances(found.information, variance, search.free, widest)
    # Misfit makes every difference in cost less telling.
    margin = np.log(RIVAL_ODDS) * variance / (search.cost(found) / search.spare(found))
    most = search.penalised(found) + margin
    rivals = [each for cost, each in search.tried if len(each) == len(found) and cost < most]
    for index, covariance in enumerate(covariances):
        places, explained, now = search.other_peaks(found, index)
        alone = places[now - explained < variance * np.log(RIVAL_ODDS), None]
        for rival in (*rivals, *alone):
            offsets = (rival - found.positions[index])[:, :2]
            ambiguous[index] |= np.vecdot(offsets, offsets @ np.linalg.pinv(covariance)).min() > 4**2
    if (loose := _incoherent_covariances(search, found, widest)) is not None:
        covariances, ambiguous = covariances + loose, np.ones_like(ambiguous)
    return _report(search, found, covariances, ambiguous)


def _incoherent_covariances(search: Search, found: Points, widest: float) -> Array | None:
    """Return the covariances to add if the stations are out of phase, so that the fringes tell nothing."""
    if (stations := len(search.echo.responses.station_rows)) == 1 or len(found) > FEW:
        return None
    parts = search.descended(search.by_station(found.positions), search.by_station, 1)
    cost = sum(map(search.cost, parts))
    noise, gain = cost / search.spare(found), search.cost(found) - cost
    if gain < search.least(found) + 2 * (stations - 1) * len(found) * noise or gain < search.misfit(found) / 2:
        return None
    moves = (parts[0].positions - found.positions)[:, :2]
    information = np.sum([part.information for part in parts], axis=0)
    return position_covariances(information, noise, search.free, widest) + moves[:, :, None] * moves[:, None]


def _report(test: Significance, found: Points, covariances: Array, ambiguous: Array) -> Targets:
    order, unlisted = np.argsort(-abs(found.amplitudes)), test.unlisted(found)
    return Targets(found.positions[order], found.amplitudes[order], covariances[order], ambiguous[order], unlisted)
