# Every target makes what it needs, in .venv. Needs Python 3.11 or newer.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo compiled test test-long test-bounds test-floors lint stubs test-compose test-compose-room soak unchanged capture slow-links mishaps sensing wifi nr nr-cells nr-speed nr-sionna bench

demo: $(VENV)/.installed
	$(BIN)/dsisd demo
	$(BIN)/dsisd demo room

# Tests start hundreds of processes, which must not each compile the kernels, or the bytecode where Python writes none.
compiled: $(VENV)/.installed-dev
	$(BIN)/python -m compileall -q dsisd basestation fusion orchestrator
	$(BIN)/dsisd compile

test: compiled
	$(BIN)/pytest -n 2 -m "not long"

test-long: compiled
	$(BIN)/pytest -n 2 -m long

# Numba then checks every index, in kernels that it compiles apart.
test-bounds: $(VENV)/.installed-dev
	NUMBA_BOUNDSCHECK=1 $(BIN)/dsisd compile
	NUMBA_BOUNDSCHECK=1 $(BIN)/pytest -n 2 -m "not long" tests/kernels tests/maths tests/radio tests/waveforms/test_every_waveform.py tests/wifi/test_packets.py tests/nr/test_receiver.py tests/sensing/test_maps.py

test-floors:
	PYTHON=$(PYTHON) scripts/test-floors.sh

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	PYTHON=$(PYTHON) scripts/stubs.sh --check

stubs:
	PYTHON=$(PYTHON) scripts/stubs.sh

test-compose: $(VENV)/.installed-dev
	PATH="$(abspath $(BIN)):$$PATH" scripts/test-compose.sh

test-compose-room:
	CHECKS=tests/compose/room.py $(MAKE) test-compose

soak: $(VENV)/.installed-dev
	$(BIN)/python -m tests.soak --faults 50

unchanged: $(VENV)/.installed-dev
	$(BIN)/python -m tests.unchanged $(or $(BASE),HEAD)

capture: $(VENV)/.installed-dev
	$(BIN)/python -m benchmarks.capture

slow-links: $(VENV)/.installed-dev
	$(BIN)/python -m tests.slow_links

mishaps: $(VENV)/.installed-dev
	$(BIN)/python -m tests.trust.survey

sensing: $(VENV)/.installed-dev
	$(BIN)/python -m tests.sensing.survey

wifi: $(VENV)/.installed-dev
	$(BIN)/python -m tests.wifi.survey

nr: $(VENV)/.installed-dev
	$(BIN)/python -m tests.nr.survey

nr-cells: $(VENV)/.installed-dev
	$(BIN)/python -m tests.nr.cell_survey $(CELLS)

nr-speed: compiled
	$(BIN)/python -m benchmarks.nr_speed
	$(BIN)/python -m benchmarks.nr_air

nr-sionna:
	PYTHON=$(PYTHON) benchmarks/run.sh nr_conformance nr_errors

bench:
	PYTHON=$(PYTHON) benchmarks/run.sh

$(BIN)/python:
	$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "dsisd needs Python 3.11 or newer: set PYTHON")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet -e .
	touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet -e '.[dev]'
	touch $@ $(VENV)/.installed
