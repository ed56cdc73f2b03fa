# Every target sets up what it needs in $(VENV). Choose the interpreter with `make PYTHON=python3.13 ...`.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

# Small matrices gain nothing from BLAS threads, and parallel tests would fight over the cores.
ONE_THREAD := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1

# The tests that lean hardest on other libraries, which CI repeats with other versions of those.
VERSION_TESTS := tests/release tests/processes tests/stored/test_stored.py tests/test_pipeline.py \
	$(addprefix tests/bayes/test_,convergence.py one_posterior.py pymc.py sampling.py) \
	$(addprefix tests/io/test_,matlab.py reader.py) \
	$(addprefix tests/result/test_,files.py plots.py) \
	$(addprefix tests/scans/test_,dip.py histogram.py)

.PHONY: help demo test test-slow test-versions lint docs notebooks lab clean

help:
	@echo "make demo       simulate a device, characterize it, and write bayeschar-demo/report.html"
	@echo "make test       run the tests on all cores; ARGS='-k dip' goes to pytest"
	@echo "make test-slow  run the long statistical tests, which make test leaves out"
	@echo "make test-versions  run only the tests that depend most on the versions of libraries"
	@echo "make lint       ruff, mypy, the declared dependencies, and the floors of imports"
	@echo "make docs       build the manual in build/docs, and fail on any warning"
	@echo "make notebooks  execute every notebook from a clean kernel, without changing it"
	@echo "make lab        open the notebooks in JupyterLab"
	@echo "make clean      remove $(VENV) and the build files"

demo: $(VENV)/.has-package
	$(BIN)/bayeschar demo

test: $(VENV)/.has-test
	$(ONE_THREAD) $(BIN)/python -m pytest -n auto --dist worksteal -m "not slow" $(ARGS)

test-slow: $(VENV)/.has-test
	$(ONE_THREAD) $(BIN)/python -m pytest -n auto --dist worksteal -m slow $(ARGS)

test-versions: $(VENV)/.has-pytest
	$(ONE_THREAD) $(BIN)/python -m pytest -n auto --dist worksteal -m "not slow" $(VERSION_TESTS) $(ARGS)

lint: $(VENV)/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/deptry bayeschar models
	$(BIN)/lint-imports --no-cache

docs: $(VENV)/.has-docs
	$(BIN)/python docs/write_warnings.py
	$(BIN)/sphinx-build --fail-on-warning --fresh-env --quiet docs build/docs
	@echo "Open build/docs/index.html"

# PATH makes the kernel, and any `!bayeschar` line, those of $(VENV).
notebooks: $(VENV)/.has-test
	PATH="$(abspath $(BIN)):$$PATH" $(ONE_THREAD) \
		$(BIN)/python -m pytest -n auto --nbmake --nbmake-timeout=900 notebooks $(ARGS)

lab: $(VENV)/.has-notebooks
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/jupyter lab notebooks

clean:
	rm -rf .venv .venv-* build dist bayeschar.egg-info

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "bayeschar needs Python 3.11 or later. Name one: make PYTHON=python3.12 $(MAKECMDGOALS)"; exit 1; }
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-package: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --disable-pip-version-check --quiet --editable .
	@touch $@

# .has-test stands for the extra [test], and so on.
$(VENV)/.has-%: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --disable-pip-version-check --quiet --editable '.[$*]'
	@touch $@
