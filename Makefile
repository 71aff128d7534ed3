# Every target makes its own virtual environment; only Python 3.11 or later, make and pip are needed.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test validate lint experiments benchmark

demo: $(VENV)/installed
	$(BIN)/l96run nature
	$(BIN)/l96run assimilate l96run/examples/letkf.yaml --set nature.file=results/nature.h5 -o results/demo.h5 --force --quiet
	$(BIN)/l96run diagnose results/demo.h5

test: $(VENV)/installed-dev
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal --ignore tests/validation -m "not long"

validate: $(VENV)/installed-dev
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal tests/validation
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal --ignore tests/validation -m long

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

experiments: $(VENV)/installed
	set -e; for study in experiments/?_* experiments/??_*; do $(BIN)/python -m experiments.$${study##*/}; done

benchmark: $(VENV)/installed
	$(BIN)/python experiments/benchmark/run.py $(PARTS)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e .
	touch $@

$(VENV)/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e '.[dev]'
	touch $@ $(VENV)/installed
