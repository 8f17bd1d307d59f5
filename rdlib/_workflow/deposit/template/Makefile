PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready

.PHONY: all paper archive lab clean

all: $(READY) ## Run every notebook, and check the manuscript's numbers
	$(BIN)/python -m rdlib replicate

paper: ## Compile paper/paper.pdf from the last run (needs pdflatex)
	cd paper && for pass in 1 2; do pdflatex -interaction=nonstopmode -halt-on-error paper || exit; done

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
