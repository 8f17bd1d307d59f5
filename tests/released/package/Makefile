PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready

.PHONY: all archive lab clean

all: $(READY) ## Run every notebook, and check the manuscript's numbers
	$(BIN)/python -m rdlib replicate

archive: $(READY) ## Write the deposit, dist/replication.zip
	$(BIN)/python -m rdlib archive

lab: $(READY) ## Open the notebooks in JupyterLab
	$(BIN)/python -m jupyterlab notebooks

clean:
	rm -rf build dist

$(READY): requirements.lock $(wildcard wheels/*.whl)
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else "Python 3.11 or later is needed. Try: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --no-deps --requirement requirements.lock
	$(BIN)/python -m pip install --quiet --no-deps --force-reinstall wheels/*.whl
	@touch $@
