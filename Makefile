# Each target makes .venv and installs into it first. Choose the interpreter with: make PYTHON=python3.13 test
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt

.PHONY: run test lint docs floors clean

run: $(VENV)/.installed
	$(BIN)/ocp solve amager --out out/amager

test: $(VENV)/.installed-test
	$(BIN)/python tools/build_cyipopt.py --optional
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -n 2 $(PYTEST_ARGS)

lint: $(VENV)/.installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.installed-test
	$(BIN)/mkdocs build --strict

# The oldest versions that pyproject.toml allows have to work too.
floors:
	$(PYTHON) -m venv --clear $(VENV)-floors
	$(VENV)-floors/bin/python -m pip install --quiet --disable-pip-version-check --editable '.[places]' hypothesis pytest \
		$$($(PYTHON) tools/floors.py)
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 NUMBA_CACHE_DIR=$(VENV)-floors/cache $(VENV)-floors/bin/python -m pytest -q \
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

$(VENV)/.installed-test: pyproject.toml constraints.txt $(VENV)/.created
	@echo "Installing bathtub-ocp and its test tools. This takes a minute or two."
	$(INSTALL) --editable '.[test,app,dask,docs,sumo]'
	@touch $@ $(VENV)/.installed
