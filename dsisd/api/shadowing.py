"""Importing this module raises ImportError if a user's file hides the package `orchestrator`.

That file is not run.
"""

import sys
from importlib.util import find_spec
from pathlib import Path

_spec = getattr(sys.modules.get("orchestrator"), "__spec__", None) or find_spec("orchestrator")
_found = Path(_spec.origin) if _spec is not None and _spec.origin else None
if _found is not None and not (_found.name == "__init__.py" and (_found.parent / "running" / "solve.py").exists()):
    _hiding = _found.parent if _found.name == "__init__.py" else _found
    raise ImportError(f"{_hiding} hides dsisd's own package `orchestrator`, so rename it or move it elsewhere.")
