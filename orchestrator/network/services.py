"""The services' own programs, for a run in one process.

A user's script may have a `fusion.py` or a `basestation.py` beside it. So the services' packages are imported as
children of this module, which neither runs the user's file nor takes its name.
"""

from importlib import import_module
from pathlib import Path

from dsisd.methods.common.method import Program
from dsisd.model import FUSION

__path__ = [str(Path(__file__).parents[2])]


def admm_program(node: str) -> Program:
    """This node's part in the `dsisd` method."""
    return import_module(".fusion.consensus" if node == FUSION else ".basestation.admm", __name__).program
