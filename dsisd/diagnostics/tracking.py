"""Checks on tracks, and on the user's position."""

import numpy as np

from dsisd.diagnostics.evidence import Tracked
from dsisd.diagnostics.finding import FRAMES, Finding, found_in
from dsisd.geometry import LIGHT_SPEED

SLOWEST_S, FASTEST_S = 0.4, 2e-5  # between frames
DOPPLER_SPAN = 5.0  # metres a second; the path by way of a walker shrinks or grows by up to half of this
# The least shares of the rate that this span needs: where Doppler is all that a station has, and where it has angles.
LEAST_RATE, LEAST_RATE_WITH_ANGLES = 0.75, 0.2
LEAST_DIRECT = 0.15  # the direct path's least share of a background's power
SHADOWED_S = 4.0  # Someone may stand in that path for so long after the start, with no warning.


def time_order(at: Tracked) -> list[Finding]:
    sentence = f"Time goes back in {FRAMES}, and tracks go on as if it had not. Check the time_s that the radios give."
    return found_in(at.numbers[at.went_back], "time_order", sentence)


def slow_frames(at: Tracked) -> list[Finding]:
    if not at.model.learns_background:
        return []
    frequencies = at.model.frequencies
    carrier = at.model.carrier_hz if frequencies is None else frequencies.mean()
    needed = "more frames" if carrier is None else f"about {DOPPLER_SPAN * carrier / LIGHT_SPEED:.0f} frames"
    sentence = (
        f"Too much time passes before {FRAMES} for someone who walks to be followed. Send {needed} a second, and"
        " check that the times are in seconds."
    )
    return found_in(at.numbers[at.paces > SLOWEST_S], "slow_frames", sentence)


def fast_frames(at: Tracked) -> list[Finding]:
    """One short interval may be a burst of packets, so the batch's median decides."""
    paces = at.paces[at.paces > 0]
    if not at.model.learns_background or not len(paces) or np.median(paces) > FASTEST_S:
        return []
    sentence = (
        f"Less than {1e6 * FASTEST_S:.0f} µs passes between {FRAMES}, which is too little for a packet, so nobody seems"
        " to move. Check that the times are in seconds, and not in days as a spreadsheet writes them."
    )
    return found_in(at.numbers, "fast_frames", sentence)


def slow_packets(at: Tracked) -> list[Finding]:
    if at.intervals is None or at.wavelengths is None:
        return []
    findings = []
    for station, intervals, wavelengths in zip(at.model.stations, at.intervals.T, at.wavelengths.T, strict=True):
        least = LEAST_RATE if station.antennas is None or at.model.grid is None else LEAST_RATE_WITH_ANGLES
        if (is_slow := wavelengths < least * DOPPLER_SPAN * intervals).any():
            sentence = (
                f"Packets reach station {station.name} too slowly, or in bursts, in {FRAMES} to show the Doppler"
                f" shift of a walk. It needs about {DOPPLER_SPAN / wavelengths[is_slow][0]:.0f} packets a"
                " second, evenly spaced."
            )
            findings += found_in(at.numbers[is_slow], "slow_packets", sentence, station.name)
    return findings


def coarse_layout(at: Tracked) -> list[Finding]:
    sentence = (
        f"The stations that were used in {FRAMES} cannot place a person, so positions may be far off. That takes three"
        " stations in different directions, or arrays with enough antennas and bandwidth, and an [image] that covers"
        " the walk."
    )
    if at.model.user_moves:
        sentence = (
            f"To these stations, places half a metre apart look {at.blur:.0%} alike, so positions may be far off in"
            f" {FRAMES}. Add antennas, bandwidth, or a station in another direction."
        )
    return [] if at.is_coarse is None else found_in(at.numbers[at.is_coarse], "coarse_layout", sentence)


def contradicting_station(at: Tracked) -> list[Finding]:
    findings = []
    for index, name in enumerate(() if at.left_out is None else at.model.names):
        sentence = (
            f"Station {name} contradicts the others in {FRAMES}, and was left out of the tracks there. Check its"
            " position, the order of its antennas, its calibration, that its packets are in step with the others', and"
            " whether it needs conjugate = true."
        )
        frames = at.numbers[np.asarray(at.left_out)[:, index]]
        findings += found_in(frames, "contradicting_station", sentence, name)
    return findings


def no_direct_path(at: Tracked) -> list[Finding]:
    findings = []
    for index, name in enumerate(() if at.direct_shares is None else at.model.names):
        sentence = (
            f"The direct path from the user is not found at station {name} in {FRAMES}, so its echoes cannot be timed."
            " Check the positions, the receive chains' calibration, and that nothing stands between them."
        )
        shares, seconds = (np.asarray(each)[:, index] for each in (at.direct_shares, at.watched))
        frames = at.numbers[(shares < LEAST_DIRECT) & (seconds > SHADOWED_S)]
        findings += found_in(frames, "no_direct_path", sentence, name)
    return findings


def unplaced(at: Tracked) -> list[Finding]:
    if at.fits is None:
        return []
    causes = "receive chains with no calibration; wrong antenna positions; data that need conjugate = true"
    if at.model.user_moves:
        sentence = (
            f"No one place fits the user in {FRAMES}. Likely causes: {causes}; a user at or past the edge of [image]."
        )
        return found_in(at.numbers[~at.fits], "user_unplaced", sentence)
    sentence = (
        f"People cannot be placed in {FRAMES}, so tracks may be missing or false. Likely causes:"
        f" {causes}; someone outside [image]; a user or a gain that does not stay still; several people, where"
        " the stations can follow only one."
    )
    shares = np.asarray(at.direct_shares)
    untimed = (shares < LEAST_DIRECT).sum(axis=1) >= np.isfinite(shares).sum(axis=1).clip(1) / 2
    return found_in(at.numbers[~at.fits | untimed], "motion_unplaced", sentence)
