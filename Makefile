# Each target sets up what it needs in .venv.
PYTHON ?= python3
BIN := .venv/bin
# Packages are compiled to bytecode on first import, and not all at once on install.
unexport PYTHONDONTWRITEBYTECODE

# The CUDA extra that suits the driver, or nothing if there is no GPU.
DRIVER := $(shell nvidia-smi 2>/dev/null | sed -n 's/.*CUDA[A-Z ]* Version: *\([0-9]*\).*/\1/p' | head -n 1)
GPU := $(if $(DRIVER),$(if $(filter 12,$(DRIVER)),cu12,cu13))
# Tests compile the CUDA kernels even with no GPU, wherever NVIDIA's packages exist.
COMPILER := $(or $(GPU),$(if $(filter Linux,$(shell uname -s)),cu13))
comma := ,
also = $(if $(1),$(comma)$(1))

.PHONY: demo test test-slow lint benchmark wheel-check

demo: .venv/has-run
	$(BIN)/gpusim run examples/demo.toml --out demo.zarr

test: .venv/has-test
	$(BIN)/pytest -n 2 --dist loadfile

test-slow: .venv/has-test
	$(BIN)/pytest -m slow

lint: .venv/has-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

benchmark: .venv/has-benchmark
	$(BIN)/python benchmarks/throughput.py

wheel-check: .venv/has-test
	bash .ci/check-wheel $(BIN)/python

.venv/has-run: TARGET = .$(if $(GPU),[$(GPU)])
.venv/has-test: TARGET = .[test,lint$(call also,$(COMPILER))]
.venv/has-benchmark: TARGET = .[benchmark$(call also,$(GPU))]

.venv/has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile --editable "$(TARGET)"
	touch $@

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "gpusim needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
