"""Checks at the root that explain why a solved frame is unreliable."""

import numpy as np

from dsisd.arrays import adjoint, diagonal, squared
from dsisd.diagnostics.evidence import Detected, Imaged
from dsisd.diagnostics.finding import FRAMES, Cure, Finding, found_in
from dsisd.diagnostics.verdict import MOST_ERRORS, POOR_SHARE

ALIKE = 0.05  # two streams are alike if less than this share of one's channel is orthogonal to the other's
COARSE = 3.0  # a channel estimate's variance over what noise alone would give
SHOWS_FROM = 1e-3  # the expected symbol error rate from which noise may hide the modulation
UNCONVERGED = 0.5  # an image's relative distance from its limit; the default 30 rounds leave 0.05 to 0.4


def _alone(at: Detected) -> str:
    return f" at station {at.model.names[0]}" * (len(at.model.names) == 1)


def wrong_modulation(at: Detected) -> list[Finding]:
    findings = []
    for name in np.unique(at.review.modulation[at.review.modulation != ""]).tolist():
        cures = (Cure.of("signal.modulation", name),)
        sentence = (
            f"The symbols in {FRAMES} fit {name} far better than {at.model.modulation}."
            f' Set signal.modulation = "{name}".'
        )
        seen = at.review.modulation == name
        # A modulation that most frames show is assumed for those that are too noisy to show any.
        seen |= (at.review.modulation == "") & (seen.mean() > 0.5) & (at.review.expected > SHOWS_FROM)
        findings += found_in(at.numbers[seen], "wrong_modulation", sentence, subject=name, cures=cures)
    return findings


def equal_columns(at: Detected) -> list[Finding]:
    channel, streams = at.channel[at.unreliable], at.channel.shape[-1]
    if streams < 2 or not len(channel):
        return []
    gram, antennas = adjoint(channel) @ channel, channel.shape[2]
    power = np.maximum(diagonal(gram) - antennas, 1e-9)  # less the estimate's own error
    apart = (1 - squared(gram) / (power[..., :, None] * power[..., None, :])).mean(axis=1) + np.eye(streams) * 1e30
    # Where the channel is barely above its error, any two columns may look alike.
    alike = (apart.min(axis=(1, 2)) < ALIKE) & (power.mean(axis=1).min(axis=1) > 20 * np.sqrt(antennas))
    first, second = sorted(np.unravel_index(apart[alike.argmax()].argmin(), apart.shape[1:]))
    sentence = (
        f"The channels of the user's antennas {first} and {second} (counting from 0) are almost the same{_alone(at)} in"
        f" {FRAMES}, so their symbols cannot be told apart. Move the antennas apart, add a station in another"
        " direction, or send fewer streams."
    )
    return found_in(at.numbers[at.unreliable][alike], "equal_columns", sentence, subject=_alone(at))


def poor_detector(at: Detected) -> list[Finding]:
    review = at.review
    if not (poor := at.unreliable & ~review.misfit & (review.least < MOST_ERRORS / 4)).any():
        return []
    sentence = (
        f"The signal is strong enough{_alone(at)} in {FRAMES}, but the detector is expected to get"
        f" {np.median(review.expected[poor]):.0%} of the symbols wrong. Maximum likelihood would get"
        f" {np.median(review.least[poor]):.1%} wrong. Use --detector ml, with a built-in method."
    )
    return found_in(at.numbers[poor], "poor_detector", sentence, subject=_alone(at))


def too_noisy(at: Detected) -> list[Finding]:
    if not (noisy := at.unreliable & ~at.review.misfit).any():
        return []
    sentence = (
        f"The signal is too weak for {at.model.modulation}{_alone(at)} in {FRAMES}: at about"
        f" {np.median(at.snr_db[noisy]):z.0f} dB SNR, {np.median(at.review.expected[noisy]):.0%} of the symbols are"
        " expected to be wrong. Raise the power, add antennas or pilots, or send fewer bits a symbol."
    )
    return found_in(at.numbers[noisy], "too_noisy", sentence, subject=_alone(at))


def coarse_bits(at: Imaged) -> list[Finding]:
    if at.bits is None:
        return []
    lost = at.empty | (at.explained - at.standard_error < POOR_SHARE)
    sentence = (
        f"With --bits {at.bits}, the echo lies under the quantiser's noise in {FRAMES}, so the image cannot be trusted."
        " Give more bits, or none."
    )
    return found_in(at.numbers[lost & (at.coarseness > COARSE)], "coarse_bits", sentence)


def unconverged_image(at: Imaged) -> list[Finding]:
    far = (at.distance > UNCONVERGED) & ~at.empty
    if not far.any():
        return []
    sentence = (
        f"The image cannot be trusted in {FRAMES}: the rounds ended about {np.median(at.distance[far]):.0%} from the"
        " image that they converge to. Give more --rounds, leave out any --rho-f, or use --method weighted."
    )
    return found_in(at.numbers[far], "unconverged_image", sentence)


def unlisted_echo(at: Imaged) -> list[Finding]:
    sentence = (
        f"The targets listed in {FRAMES} leave more than half of the echo, so it comes from outside [image], or"
        " the scene is not a few points. Widen [image], or use the image of --prior ridge."
    )
    return found_in(at.numbers[at.unlisted > 0.5], "unlisted_echo", sentence)
