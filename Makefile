PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin

.PHONY: solve test lint calibrate bench clean

solve: $(VENV)/installed
	$(BIN)/optdeds solve problems/closed3.toml

test: $(VENV)/installed-dev
	$(BIN)/pytest -n auto

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The peers have an environment of their own. For a part: make bench ARGS="--quick simulation"
bench: .venv-bench/installed
	@.venv-bench/bin/python -m benchmarks.speed $(ARGS)

.venv-bench/installed: pyproject.toml benchmarks/speed/requirements.txt
	$(PYTHON) -m venv .venv-bench
	.venv-bench/bin/python -m pip install --quiet --editable . -r benchmarks/speed/requirements.txt
	touch $@

calibrate: $(VENV)/installed
	@$(BIN)/python -m benchmarks.calibration $(ARGS)

clean:
	rm -rf $(VENV) .venv-bench

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@ $(VENV)/installed
