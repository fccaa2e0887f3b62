# Each target sets up what it needs in .venv.
PYTHON ?= python3
BIN := .venv/bin
# Packages are compiled to bytecode on first import, and not all at once on install.
unexport PYTHONDONTWRITEBYTECODE

# The CUDA extra that suits the driver and the oldest GPU, or nothing if there is no GPU.
# CUDA 13 refuses a compute capability below 7.5.
DRIVER := $(shell nvidia-smi 2>/dev/null | sed -n 's/.*CUDA[A-Z ]* Version: *\([0-9]*\).*/\1/p' | head -n 1)
OLD := $(shell nvidia-smi --query-gpu=compute_cap --format=csv,noheader 2>/dev/null | awk '$$1 + 0 > 0 && $$1 < 7.5')
GPU := $(if $(DRIVER),$(if $(filter 12,$(DRIVER))$(OLD),cu12,cu13))
# Tests compile the CUDA kernels even with no GPU, wherever NVIDIA's packages exist.
COMPILER := $(or $(GPU),$(if $(filter Linux,$(shell uname -s)),cu13))
comma := ,
also = $(if $(1),$(comma)$(1))

.PHONY: demo test test-more test-slow lint benchmark gpu-check wheel-check oldest-check

demo: .venv/has-run
	$(BIN)/gpusim run examples/demo.toml --out demo.zarr
	@$(BIN)/gpusim plot demo.zarr --out results/demo > /dev/null
	@echo
	@echo "Open results/demo/drift.png: the simulated points lie on the exact theory's solid lines."
	@echo "They should miss the dashed first order, which is for weak drives; at the paper's gamma_th = 1 they miss both (docs/excess.md)."

test: .venv/has-test
	$(BIN)/pytest -n 2 --dist loadfile --no-loadscope-reorder

test-more: .venv/has-test
	$(BIN)/pytest -n 2 --dist loadfile --no-loadscope-reorder -m "more and not slow"

test-slow: .venv/has-test
	$(BIN)/pytest -n 2 --dist worksteal -m slow

lint: .venv/has-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	@# These two need the kernels where they are installed.
	rm -rf build/lint && mkdir -p build/lint && cp -Rp gpusim build/lint && cp -Rp kernels build/lint/gpusim
	cd build/lint && ../../$(BIN)/mypy --config-file ../../pyproject.toml --cache-dir ../../.mypy_cache
	cd build/lint && ../../$(BIN)/lint-imports --config ../../pyproject.toml --no-cache

benchmark: .venv/has-benchmark
	$(BIN)/python benchmarks/throughput.py

gpu-check: .venv/has-test
	$(BIN)/python benchmarks/gpu_check

wheel-check: | $(BIN)/python
	bash .ci/check-wheel $(BIN)/python

oldest-check: | $(BIN)/python
	bash .ci/check-oldest $(BIN)/python

.venv/has-run: TARGET = .$(if $(GPU),[$(GPU)])
.venv/has-test: TARGET = .[test,lint$(call also,$(COMPILER))]
.venv/has-benchmark: TARGET = .[benchmark$(call also,$(GPU))]

.venv/has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile --editable "$(TARGET)"
	touch $@

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "gpusim needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
