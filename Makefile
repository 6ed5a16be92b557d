PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := $(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal

.PHONY: demo test test-slow test-gpu test-gpu-compile lint examples docs figures bench bench-gpu

demo: $(VENV)/.installed
	$(BIN)/jaxfactor demo

test: $(VENV)/.installed-dev
	$(PYTEST) -m "not slow" $(TESTS)

test-slow: $(VENV)/.installed-dev
	$(PYTEST) -m slow $(TESTS)

# A GPU's host may have no network, so these two take PYTHON as it is, if it has JAX.
HAS_JAX := $(shell $(PYTHON) -c "import importlib.util as u; print(u.find_spec('jax') or '')")
GPU_PYTHON := $(if $(HAS_JAX),$(PYTHON),$(BIN)/python)
GPU_OPTIONS ?= --seconds 500 --json gpu.json

test-gpu: $(if $(HAS_JAX),,$(VENV)/.installed-dev)
	$(GPU_PYTHON) -m pytest -q -m gpu

bench-gpu: $(if $(HAS_JAX),,$(VENV)/.installed)
	$(GPU_PYTHON) -m bench gpu $(GPU_OPTIONS)

# Needs Python 3.12 or later, and 4 GB of CUDA libraries, but no GPU.
test-gpu-compile: $(VENV)-gpu/.installed
	JAX_PLATFORMS=cpu JAX_SKIP_CUDA_CONSTRAINTS_CHECK=1 $(VENV)-gpu/bin/pytest -q -n 2 tests/gpu/test_compiles.py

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
