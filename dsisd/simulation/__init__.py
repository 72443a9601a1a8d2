"""Simulated scenarios with known answers. Frame k depends only on the setup and on k."""

from dsisd.model import Model
from dsisd.simulation.link import Simulation
from dsisd.simulation.setup import Setup
from dsisd.simulation.stage import Stage, moving_target

__all__ = ["Setup", "Simulation", "Stage", "build_model", "moving_target", "simulate"]


def simulate(setup: Setup, first_frame: int = 0) -> Simulation:
    """The `setup.frames` frames from `first_frame` on."""
    return Stage.of(setup).link().simulate(first_frame)


def build_model(setup: Setup) -> Model:
    """The setup's model with its geometry, whether or not the setup reveals that."""
    return Stage.of(setup).model
