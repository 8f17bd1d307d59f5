# This file only sets up .venv and calls the rdlib command, which works without make too.
PYTHON ?= python3
BIN := .venv/bin
LOWEST := build/lowest/bin/python
PYTEST := -m pytest --numprocesses auto --maxprocesses 4 --dist worksteal
READY := .venv/.ready
COMPILE := uv pip compile pyproject.toml --universal --python-version 3.11 --fork-strategy fewest \
	--no-header --no-annotate --quiet

.PHONY: all test test-slow test-lowest lint lab data external archive assignments engines bench notebooks lock clean help

all: $(READY) ## Run every notebook; write figures/, tables/ and build/index.html
	$(BIN)/python -m rdlib replicate

test: $(READY) ## Run the tests
	OPENBLAS_NUM_THREADS=1 $(BIN)/python $(PYTEST) -m "not slow"

test-slow: $(READY) ## Run the rest: installs from PyPI, Dask and Spark, whole builds, and most of the grading
	OPENBLAS_NUM_THREADS=1 $(BIN)/python $(PYTEST) -m slow

test-lowest: ## Test the library on the lowest versions that pyproject.toml allows (Python 3.11)
	$(PYTHON) -m venv build/lowest
	$(LOWEST) -m pip install --quiet --no-deps --no-compile --requirement requirements-lowest.lock
	$(LOWEST) -m pip install --quiet --no-deps --no-build-isolation --editable .
	OPENBLAS_NUM_THREADS=1 $(LOWEST) $(PYTEST) \
		--override-ini filterwarnings= --disable-warnings rdlib \
		$(addprefix tests/,checks core data estimators plot report/test_report.py report/test_time_score.py simulation tuning)

lint: $(READY) ## Check style (ruff) and types (mypy)
	$(BIN)/python -m ruff check .
	$(BIN)/python -m ruff format --check .
	$(BIN)/python -m mypy

lab: $(READY) ## Open the notebooks in JupyterLab
	$(BIN)/python -m jupyterlab notebooks

data: $(READY) ## Rebuild data/ from its sources on PyPI
	$(BIN)/python tools/build_data.py

external: $(READY) ## Check the numbers that need outside data; FROM=DIR skips the download
	$(BIN)/python -m rdlib external $(if $(FROM),--from "$(FROM)")

archive: $(READY) ## Write the journal deposit, dist/replication.zip, from the last make
	$(BIN)/python -m rdlib archive

assignments: $(READY) ## Build the folder for students and the key, in build/assignments
	$(BIN)/python -m rdlib assignments

engines: $(READY) ## Add Polars, Dask and Spark (large), so that their tests run too
	$(BIN)/python -m pip install --quiet --no-deps --requirement requirements-engines.lock

bench: $(READY) ## Time rdlib beside its peers, in an environment of their own under build/
	$(PYTHON) -m venv build/bench
	build/bench/bin/python -m pip install --quiet --constraint requirements.lock \
		--requirement benchmarks/peers.txt --editable ".[duckdb]"
	build/bench/bin/python benchmarks/against_peers.py
	build/bench/bin/python benchmarks/with_options.py
	build/bench/bin/python benchmarks/plots_and_randomisation.py
	build/bench/bin/python benchmarks/at_scale.py
	$(BIN)/python benchmarks/commands.py

notebooks: all ## Maintainers: store the fresh outputs in notebooks/
	$(BIN)/python tools/sync_notebooks.py

lock: ## Maintainers: bring the lock files up to date with pyproject.toml (needs uv)
	$(COMPILE) $(addprefix --extra ,dev duckdb excel parquet r spss teaching) \
		--output-file requirements.lock
	$(COMPILE) $(addprefix --extra ,excel parquet r spss) --constraint requirements.lock \
		--output-file rdlib/_workflow/deposit/template/requirements.lock
	$(COMPILE) $(addprefix --extra ,dask polars spark) --constraint requirements.lock \
		--output-file requirements-engines.lock
	grep -E '^(editables|hatchling|pytest|pytest-xdist|statsmodels)==' requirements.lock | \
		uv pip compile pyproject.toml - --python-version 3.11 --resolution lowest-direct \
		$(addprefix --extra ,duckdb excel polars r spss teaching) --only-binary :all: \
		--no-header --no-annotate --quiet > requirements-lowest.lock

clean: ## Remove build/ and caches; keep the environment, data, figures and tables
	rm -rf build dist .mypy_cache .pytest_cache .ruff_cache
	find rdlib tests tools benchmarks -name __pycache__ -prune -exec rm -rf {} +

help: ## List these targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "make %-11s %s\n", $$1, $$2 }' Makefile

$(READY): requirements.lock pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else "Python 3.11 or later is needed. Try: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --no-deps --requirement requirements.lock
	$(BIN)/python -m pip install --quiet --no-deps --no-build-isolation --editable .
	$(BIN)/python -m compileall -q rdlib
	@touch $@
