PYTHON ?= python3
VENV ?= .venv
BIN = $(abspath $(VENV))/bin
PIP = $(BIN)/python -m pip install --quiet --constraint constraints.txt
UV = $(BIN)/uv --quiet
LOWEST = $(abspath $(VENV))-lowest
PROCESSES = 2
PYTEST = -m pytest --numprocesses $(PROCESSES) --dist loadfile --doctest-modules rtdask tests

# The tests start many processes, and each would otherwise compile every module that it imports.
unexport PYTHONDONTWRITEBYTECODE
quick test lowest releases: export OPENBLAS_NUM_THREADS = 1

.PHONY: demo notebook quick test lowest releases lint hooks docs bench

demo: $(VENV)/.core
	mkdir -p build/demo
	cd build/demo && rm -f ensemble.yaml && $(BIN)/rtdask init \
		&& $(BIN)/rtdask submit ensemble.yaml --overwrite && $(BIN)/rtdask analyze ensemble.zarr

quick: $(VENV)/.dev
	$(BIN)/python $(PYTEST) -m 'not slow'

# It opens a copy, so that outputs and edits stay out of the checkout. JupyterLab asks nothing of the network.
NOTEBOOKS ?= build/notebook
notebook: $(VENV)/.notebook
	mkdir -p $(NOTEBOOKS)
	for each in coarsening arrest; do test -e $(NOTEBOOKS)/$$each.ipynb || cp analysis/$$each.ipynb $(NOTEBOOKS); done
	cd $(NOTEBOOKS) && PATH="$(BIN):$$PATH" $(BIN)/jupyter lab coarsening.ipynb --ip 127.0.0.1 --allow-root \
		--LabApp.default_url=/lab/tree/coarsening.ipynb --LabApp.news_url=None --LabApp.extension_manager=readonly \
		--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate $(JUPYTER_OPTIONS)

# Many slow tests wait for other processes, so a third keeps two cores busy.
test: PROCESSES = 3
test: $(VENV)/.dev
	$(BIN)/python $(PYTEST)

# Our dependencies at their lower bounds, and all else as constraints.txt has it, where that fits them.
lowest: $(VENV)/.dev
	$(UV) venv --allow-existing --python $(BIN)/python $(LOWEST)
	$(BIN)/python .ci/lowest.py > $(LOWEST)/bounds.txt
	cp constraints.txt $(LOWEST)/pins.txt
	$(UV) pip compile pyproject.toml --extra dev --python $(LOWEST) --constraint $(LOWEST)/bounds.txt -o $(LOWEST)/pins.txt
	$(UV) pip install --exact --python $(LOWEST) --requirement $(LOWEST)/pins.txt --editable .
	$(LOWEST)/bin/python $(PYTEST) -m 'not slow'

releases: $(VENV)/.dev
	$(BIN)/python -m tests.releases $(RELEASES_OPTIONS)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

hooks: $(VENV)/.dev
	$(BIN)/pre-commit install

docs: $(VENV)/.dev
	rm -rf build/site
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir docs . build/site
	@echo The manual is at build/site/index.html

bench: $(VENV)/.dev
	$(BIN)/python benchmarks/kernels.py
	PYTHONPATH=. $(BIN)/python benchmarks/release.py
	PYTHONPATH=. $(BIN)/python benchmarks/rules.py
	$(BIN)/python benchmarks/observing.py
	$(BIN)/python benchmarks/lattices.py
	$(BIN)/python benchmarks/jobs.py
	$(BIN)/python benchmarks/node.py
	$(BIN)/python benchmarks/analysis_scaling.py

$(VENV)/.core: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(PIP) --editable .
	touch $@

$(VENV)/.dev: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(PIP) uv
	$(UV) pip install --python $(BIN)/python --constraint constraints.txt --editable '.[dev]'
	touch $@ $(VENV)/.core

$(VENV)/.notebook: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(PIP) --editable '.[notebook]'
	touch $@ $(VENV)/.core
