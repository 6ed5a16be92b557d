PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := $(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal

.PHONY: demo test test-slow test-gpu-compile lint examples docs figures bench

demo: $(VENV)/.installed
	$(BIN)/jaxfactor demo

test: $(VENV)/.installed-dev
	$(PYTEST) -m "not slow" $(TESTS)

test-slow: $(VENV)/.installed-dev
	$(PYTEST) -m slow $(TESTS)

# Needs Python 3.12 or later, and 4 GB of CUDA libraries, but no GPU.
test-gpu-compile: $(VENV)-gpu/.installed
	JAX_PLATFORMS=cpu JAX_SKIP_CUDA_CONSTRAINTS_CHECK=1 $(VENV)-gpu/bin/pytest -q -n 2 tests/gpu/test_*.py

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

examples: $(VENV)/.installed-dev
	$(BIN)/python -m tests.examples

docs: $(VENV)/.installed-docs
	$(BIN)/mkdocs build --strict

figures: $(VENV)/.installed-figures
	$(BIN)/python docs/redraw.py $(FIGURES)

bench: $(VENV)/.installed-bench
	$(BIN)/python -m bench $(SUITES)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)-gpu/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)-gpu
	$(VENV)-gpu/bin/python -m pip install --quiet --editable ".[cuda13]" hypothesis pytest pytest-xdist
	touch $@

$(VENV)/.installed-docs: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[docs]"
	touch $@ $(VENV)/.installed

$(VENV)/.installed-bench $(VENV)/.installed-figures: $(VENV)/.installed-%: $(VENV)/.installed-dev
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@ $(VENV)/.installed
