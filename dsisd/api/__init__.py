"""The public Python interface. docs/api.md has examples. Only the names in `__all__` are kept stable."""

from dsisd.api import shadowing  # noqa: F401  It must look before anything imports the orchestrator.
from dsisd.api.bounding import bound
from dsisd.api.simulating import Faults, Simulation, simulate
from dsisd.api.solving import Options, linear_array, solve, solve_scenario
from dsisd.api.sweeping import sweep
from dsisd.errors import InputError, RunError
from dsisd.methods.plugins.station import Station
from dsisd.waveforms.packets import Packet
from orchestrator.results.result import Result, load_result

__all__ = [
    "Faults", "InputError", "Options", "Packet", "Result", "RunError", "Simulation", "Station",
    "bound", "linear_array", "load_result", "simulate", "solve", "solve_scenario", "sweep",
]  # fmt: skip
