"""Scenario files: a TOML description of the signal, the geometry and where each station's data is."""

from orchestrator.scenario.reader import Scenario, load_scenario
from orchestrator.scenario.writer import write_scenario

__all__ = ["Scenario", "load_scenario", "write_scenario"]
