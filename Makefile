PYTHON ?= python3
VENV ?= .venv
BIN = $(abspath $(VENV))/bin
PIP = $(BIN)/python -m pip install --quiet --constraint constraints.txt

.PHONY: demo test lint bench

demo: $(VENV)/.core
	mkdir -p build/demo
	cd build/demo && rm -f ensemble.yaml && $(BIN)/rtdask init \
		&& $(BIN)/rtdask submit ensemble.yaml --overwrite && $(BIN)/rtdask analyze ensemble.zarr

test: $(VENV)/.dev
	$(BIN)/python -m compileall -q rtdask analysis
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest --numprocesses 2 --dist loadfile --doctest-modules rtdask tests

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.core
	$(BIN)/python benchmarks/kernels.py
	$(BIN)/python benchmarks/jobs.py
	$(BIN)/python benchmarks/analysis_scaling.py

$(VENV)/.core: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(PIP) --editable .
	touch $@

$(VENV)/.dev: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(PIP) --editable '.[dev]'
	touch $@ $(VENV)/.core
