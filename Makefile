PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
# A user needs only the package. Tests and checks need their own tools too.
USABLE := $(VENV)/.usable
READY := $(VENV)/.installed
# Two test processes, each with one thread of linear algebra.
PYTEST := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 "$(BIN)/python" -m pytest -n 2
BENCH := cd benchmarks && "$(BIN)/python"
# The release that `bench-waiting` compares with.
REVISION ?= 638b7fb
NBVAL := --nbval-lax --nbval-current-env --dist loadscope

.PHONY: lab site test test-quick test-papers test-site test-install test-oldest test-conda lint notebooks picture reproduce bench bench-waiting bench-all

lab: $(USABLE)
	@"$(BIN)/python" -m mortlab lab notebooks $(LAB_FLAGS)

site: $(READY)
	PYTHONPATH=tools:tests "$(BIN)/python" book/build.py

# Notebooks run on the bundled data here: an empty folder hides any HMD files.
test: $(READY)
	$(PYTEST) tests
	mkdir -p "$(VENV)/no-hmd"
	MORTLAB_HMD="$(abspath $(VENV))/no-hmd" $(PYTEST) $(NBVAL) notebooks

test-quick: $(READY)
	$(PYTEST) -m "not slow" tests

test-papers: $(READY)
	test -n "$$MORTLAB_HMD" || { echo "Set MORTLAB_HMD to a folder of HMD files."; exit 2; }
	$(PYTEST) $(NBVAL) notebooks/0[2-6]_*.ipynb

test-site: site
	$(PYTEST) book

test-conda:
	$(PYTHON) tools/check_conda.py

test-install: $(READY)
	"$(BIN)/python" tools/check_install.py

test-oldest: $(READY)
	"$(BIN)/python" tools/check_install.py --oldest

# The README's headline figures, in about nine minutes.
bench: $(READY)
	$(BENCH) fitting.py
	$(BENCH) sampling.py --quick
	$(BENCH) small_populations.py --quick
	$(BENCH) laws_through_time.py centuries

bench-waiting: $(READY)
	$(BENCH) waiting.py $(REVISION)

bench-all: bench-waiting
	for name in reading fitting search_quality sampling early_panels calibration law_calibration small_populations laws_through_time \
		library_sampler forecasters trend_calibration everyday_tools plausibility regression excess_deaths explorers; do ($(BENCH) $$name.py) || exit; done

lint: $(READY)
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	"$(BIN)/mypy"

notebooks: $(READY)
	"$(BIN)/python" tools/run_notebooks.py
	"$(BIN)/python" tools/make_labs.py

picture: $(READY)
	PYTHONPATH=benchmarks "$(BIN)/python" tools/draw_overview.py

reproduce: $(READY)
	cd notebooks && "$(BIN)/python" -m studies $(STUDIES)

$(VENV)/pyvenv.cfg:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "mortlab needs Python 3.11 or later.")'
	@echo "Creating a Python environment in $(VENV)."
	@$(PYTHON) -m venv "$(VENV)"

$(USABLE): pyproject.toml | $(VENV)/pyvenv.cfg
	@echo "Installing mortlab and JupyterLab. This happens once, and takes a minute or two."
	@"$(BIN)/python" -m pip install --quiet --disable-pip-version-check --editable .
	@touch "$@"

$(READY): pyproject.toml | $(VENV)/pyvenv.cfg
	@echo "Installing mortlab, with its tools for tests and checks."
	@"$(BIN)/python" -m pip install --quiet --disable-pip-version-check --editable ".[test,lint,site,grading]"
	@touch "$(USABLE)" "$@"
