#!/usr/bin/env bash
# Installs each direct dependency at its floor, in a venv of its own, and runs tests that use every one of them.
# The oldest releases have wheels only for older Pythons, so use the oldest that dsisd supports.
set -euo pipefail
cd "$(dirname "$0")/.."
venv=${FLOORS_VENV:-.venv-floors}

"${PYTHON:-python3}" -m venv "$venv"
"$venv/bin/python" - > "$venv/floors.txt" <<'PYTHON'
import tomllib

project = tomllib.load(open("pyproject.toml", "rb"))["project"]
extras = [each for name, listed in project["optional-dependencies"].items() if name != "dev" for each in listed]
print(*(each.replace(">=", "==") for each in project["dependencies"] + extras), sep="\n")
PYTHON
"$venv/bin/pip" install --quiet --requirement "$venv/floors.txt" --editable . \
  hypothesis pytest pytest-asyncio pytest-timeout

"$venv/bin/pytest" --quiet \
  tests/api/test_api.py tests/api/test_simulate.py tests/cli/test_bad_input.py tests/cli/test_local_nodes.py \
  tests/display/test_telemetry.py tests/experiments/test_sweep_command.py tests/files tests/promises tests/security "$@"
