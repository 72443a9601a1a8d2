"""Checks on tracks, and on the user's position."""

import numpy as np

from dsisd.diagnostics.evidence import Tracked
from dsisd.diagnostics.finding import FRAMES, Finding, found_in

SLOWEST_S = 0.4
MOST_BLUR = 0.85
LEAST_DIRECT = 0.15  # the direct path's least share of a background's power


def time_order(at: Tracked) -> list[Finding]:
    sentence = f"Time goes back in {FRAMES}, and tracks go on as if it had not. Check the time_s that the radios give."
    return found_in(at.numbers[at.went_back], "time_order", sentence)


def slow_frames(at: Tracked) -> list[Finding]:
    sentence = (
        f"Too much time passes before {FRAMES} for someone who walks to be followed. Send more frames a second, and"
        " check that the times are in seconds."
    )
    return found_in(at.numbers[(at.paces > SLOWEST_S) & at.model.learns_background], "slow_frames", sentence)


def coarse_layout(at: Tracked) -> list[Finding]:
    sentence = (
        f"To these stations, places half a metre apart look {at.blur:.0%} alike, so positions may be far off. Add"
        " antennas, bandwidth, or a station in another direction."
    )
    return [Finding("coarse_layout", sentence)] if at.blur > MOST_BLUR else []


def no_direct_path(at: Tracked) -> list[Finding]:
    findings = []
    for name, shares in zip(at.model.names, at.direct_shares.T, strict=True):
        sentence = (
            f"The direct path from the user is not found at station {name} in {FRAMES}, so its echoes cannot be timed."
            " Check the positions, the receive chains' calibration, and that nothing stands between them."
        )
        findings += found_in(at.numbers[np.nan_to_num(shares, nan=1) < LEAST_DIRECT], "no_direct_path", sentence, name)
    return findings


def unplaced(at: Tracked) -> list[Finding]:
    causes = "receive chains with no calibration; wrong antenna positions; data that need conjugate = true"
    if at.model.user_moves:
        sentence = (
            f"No one place fits the user in {FRAMES}. Likely causes: {causes}; a user at or past the edge of [image]."
        )
        return found_in(at.numbers[~at.fits], "user_unplaced", sentence)
    sentence = (
        f"People cannot be placed in {FRAMES}, so tracks may be missing or false. Likely causes:"
        f" {causes}; someone outside [image]; a user or a gain that does not stay still."
    )
    untimed = (at.direct_shares < LEAST_DIRECT).sum(axis=1) >= np.isfinite(at.direct_shares).sum(axis=1).clip(1) / 2
    return found_in(at.numbers[~at.fits | untimed], "motion_unplaced", sentence)
