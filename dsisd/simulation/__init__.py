"""Simulated scenarios with known answers. Frame k depends only on the setup and on k."""

from dsisd.simulation.frames import Link, Simulation
from dsisd.simulation.layout import build_model, tone_frequencies
from dsisd.simulation.moving import moving_target
from dsisd.simulation.setup import Setup

__all__ = ["Setup", "Simulation", "moving_target", "simulate"]


def simulate(setup: Setup, first_frame: int = 0) -> Simulation:
    """The `setup.frames` frames from `first_frame` on."""
    if setup.output == "wifi":
        from dsisd.waveforms.wifi.transmitter import WifiLink  # whose encoder is slow to import

        return WifiLink(setup, build_model(setup)).simulate(first_frame)
    return Link(setup, build_model(setup), tone_frequencies(setup)).simulate(first_frame)
