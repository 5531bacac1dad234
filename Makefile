PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
SHARED ?= ../shared
TORCH ?= torch

.PHONY: demo test test-bounds test-speech lint bench

demo: $(VENV)/installed
	$(BIN)/lattice-earley parse examples/orders.pcfg fsts/lattices --output-format tree
	$(BIN)/lattice-earley parse examples/orders.jsgf examples/logits --tokens examples/vocab.json --slots size,drink

test: $(VENV)/installed-for-tests
	$(BIN)/python -m pytest -q

# Cached kernels stay unchecked, so these are compiled anew.
test-bounds: $(VENV)/installed-for-tests
	cache=$$(mktemp -d) && trap 'rm -rf "$$cache"' EXIT && \
	NUMBA_BOUNDSCHECK=1 NUMBA_CACHE_DIR=$$cache $(BIN)/python -m pytest -q --ignore tests/cli --ignore tests/batch \
		--ignore tests/models --ignore tests/test_examples.py

# Downloads whisper-tiny, a CTC model and a small text model.
test-speech: $(VENV)/installed-for-tests
	$(BIN)/pip install --quiet '$(TORCH)' --editable '.[speech]'
	$(BIN)/python -c 'import soundfile, soxr, torch, transformers'
	$(BIN)/python -m pytest -q tests/models

lint: $(VENV)/installed-for-tests
	$(BIN)/ruff check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/installed-for-tests
	$(BIN)/python -m benchmarks --data $(SHARED)

$(VENV)/installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/installed-for-tests: $(VENV)/installed
	$(BIN)/pip install --quiet --editable '.[test]'
	touch $@
