"""Simulated scenarios with known answers. Frame k depends only on the setup and on k."""

from orchestrator.simulation.frames import Simulation, simulate
from orchestrator.simulation.moving import moving_target
from orchestrator.simulation.setup import Setup

__all__ = ["Setup", "Simulation", "moving_target", "simulate"]
