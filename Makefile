PYTHON ?= $(shell command -v python3.11 || echo python3)
BIN := .venv/bin
PACKAGES := core planner runtime traces experiments sim report launch
# Three workers on two cores, since many tests wait for real time to pass.
PYTEST := pytest -n 3 --dist worksteal
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt

.PHONY: demo test test-lowest sweeps lint bench clean

demo: .venv/installed
	$(BIN)/intersample run double-integrator

test: .venv/installed-dev
	$(BIN)/$(PYTEST)

test-lowest:
	$(PYTHON) -m venv --clear build/lowest
	$(PYTHON) tests/lowest_versions.py > build/lowest/versions.txt
	build/lowest/bin/python -m pip install --quiet -c build/lowest/versions.txt -e '.[dev]'
	build/lowest/bin/$(PYTEST)

sweeps: .venv/installed-dev
	$(BIN)/$(PYTEST) -m sweep

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	mkdir -p build/typing/intersample
	for name in $(PACKAGES); do ln -sfn ../../../$$name build/typing/intersample/$$name; done
	$(BIN)/mypy

bench: .venv/installed-bench
	$(BIN)/python benchmarks/planning.py
	$(BIN)/python benchmarks/proof.py
	$(BIN)/python benchmarks/trials.py
	$(BIN)/python benchmarks/dynamics.py
	$(BIN)/python benchmarks/monitoring.py
	$(BIN)/python benchmarks/realtime.py

clean:
	rm -rf .venv build *.egg-info .mypy_cache .ruff_cache .pytest_cache

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(INSTALL) -e .
	$(BIN)/python -m compileall -q $(PACKAGES)
	touch $@

.venv/installed-dev: .venv/installed
	$(INSTALL) -e '.[dev]'
	touch $@

.venv/installed-bench: .venv/installed-dev benchmarks/requirements.txt
	$(INSTALL) -r benchmarks/requirements.txt
	touch $@
