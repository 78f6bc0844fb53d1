# Each target makes .venv and installs into it first. Choose the interpreter with: make PYTHON=python3.13 test
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt
ONE_THREAD := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1
# Each worker takes neighbouring tests, which share solved cases, and helps the other once its own are done.
PYTEST := -m pytest -n 2 --dist worksteal -rfEs --strict-markers -o empty_parameter_set_mark=fail_at_collect
# Many tests start a process, and each would compile all that it imports.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run test validate cyipopt lint docs floors clean

run: $(VENV)/.installed
	$(BIN)/ocp solve amager --out out/amager

test: cyipopt
	$(ONE_THREAD) $(BIN)/python $(PYTEST) -m 'not validation' $(PYTEST_ARGS)

# The rest of the tests: long solves, and all runs on public data.
validate: cyipopt $(VENV)/.installed-docs
	$(ONE_THREAD) $(BIN)/python $(PYTEST) -m validation $(PYTEST_ARGS)

# It only wraps IPOPT, so optimising it would gain nothing for the wait.
cyipopt: $(VENV)/.installed-test
	CFLAGS="-O0 -g0 $$CFLAGS" $(BIN)/python tools/build_cyipopt.py --optional

lint: $(VENV)/.installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.installed-docs
	$(BIN)/mkdocs build --strict

# The oldest versions that pyproject.toml allows have to work too.
floors:
	$(PYTHON) -m venv --clear $(VENV)-floors
	$(VENV)-floors/bin/python -m pip install --quiet --disable-pip-version-check --no-compile --editable '.[places]' \
		hypothesis pytest pytest-xdist $$($(PYTHON) tools/floors.py)
	$(ONE_THREAD) NUMBA_CACHE_DIR=$(VENV)-floors/cache $(VENV)-floors/bin/python $(PYTEST) -q \
		tests/test_smoke.py tests/places/test_road_formats.py tests/places/test_layer_formats.py \
		tests/places/test_road_faults.py tests/places/test_population.py tests/places/test_exits_and_zones.py

clean:
	rm -rf $(VENV) $(VENV)-floors build dist site *.egg-info

$(VENV)/.created:
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else "Python 3.11 or later is needed: run make PYTHON=/path/to/it")'
	$(PYTHON) -m venv $(VENV)
	@touch $@

$(VENV)/.installed: pyproject.toml constraints.txt $(VENV)/.created
	@echo "Installing bathtub-ocp and its dependencies. This takes a minute or two."
	$(INSTALL) --editable .
	@touch $@

# The tests import few of the modules that they install, and compiling all would double the wait.
$(VENV)/.installed-test: pyproject.toml constraints.txt $(VENV)/.created
	@echo "Installing bathtub-ocp and its test tools. This takes a minute or two."
	$(INSTALL) --no-compile --editable '.[test,app,dask,sumo]'
	@touch $@ $(VENV)/.installed

$(VENV)/.installed-docs: $(VENV)/.installed-test
	$(INSTALL) --no-compile --editable '.[docs]'
	@touch $@
