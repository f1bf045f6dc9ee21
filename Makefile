# Every target makes its own virtual environment, and needs only Python 3.11 or newer.
PYTHON ?= python3
VENV ?= .venv
WORKERS ?= auto
BIN := $(VENV)/bin
INSTALL ?= $(BIN)/python -m pip install --quiet
PINS ?= constraints.txt
NO_DEPRECATIONS := -W error::DeprecationWarning -W error::FutureWarning
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -n $(WORKERS) $(if $(STRICT),$(NO_DEPRECATIONS))

.PHONY: demo test long floors newest lint docs examples picture notebooks paper reference calibration bench clean

demo: $(VENV)/.with-core
	@mkdir -p build
	@$(BIN)/python docs/demo.py build/trace.png

# SLOW=1 adds the tests that simulate or compile for long. STRICT=1 makes deprecations errors.
test: $(VENV)/.with-test
	$(if $(ARGS),,OPENBLAS_NUM_THREADS=1 $(BIN)/python -m tests.kernels)
	$(PYTEST) --dist loadfile -m "not $(if $(SLOW),long,slow)" $(ARGS)

long: $(VENV)/.with-test
	$(PYTEST) -m long $(ARGS)

# The quick tests, with every dependency at the lowest version that pyproject.toml allows.
floors:
	mkdir -p build
	sed -n '/^dependencies/,/^test =/p' pyproject.toml | grep -oE '[a-z0-9-]+>=[0-9.]+' \
		| sed 's/>=/==/' > build/floors.txt
	$(MAKE) test VENV=.venv-floors PINS=build/floors.txt

# The tests on the newest versions, with deprecations as errors. If they pass, those are pinned.
newest: $(VENV)/.with-dev
	mkdir -p build
	$(BIN)/uv pip compile pyproject.toml --quiet --upgrade --all-extras --universal \
		--python-version 3.11 --no-header --no-annotate --output-file build/newest.txt
	$(MAKE) test VENV=.venv-newest PINS=build/newest.txt STRICT=1
	cp build/newest.txt constraints.txt

lint: $(VENV)/.with-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/.with-docs
	rm -rf build/site
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --conf-dir docs \
		--doctree-dir build/doctrees . build/site
	@echo "Open build/site/index.html"

# ARGS=--update stores the new outputs in the pages.
examples: $(VENV)/.with-docs
	OPENBLAS_NUM_THREADS=1 $(BIN)/python docs/examples.py $(ARGS)

picture: $(VENV)/.with-core
	$(BIN)/python docs/picture.py
	$(BIN)/python docs/demo.py docs/trace.png

# ARGS=--update stores the new outputs in the notebooks.
notebooks: $(VENV)/.with-dev
	$(BIN)/python notebooks/run.py $(ARGS)

paper: $(VENV)/.with-dev
	$(BIN)/python notebooks/run.py --export build/paper 06_paper.ipynb

reference: $(VENV)/.with-test
	$(BIN)/python -m tests.make_reference

calibration: $(VENV)/.with-test
	$(BIN)/python -m tests.benchmarks.calibration $(ARGS)

bench: $(VENV)/.with-bench
	$(BIN)/python -m tests.benchmarks.speed $(ARGS)

clean:
	rm -rf .venv .venv-* build dist

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else "Python 3.11 or newer is needed; name it with PYTHON=...")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.with-%: pyproject.toml $(PINS) | $(BIN)/python
	$(INSTALL) --constraint $(PINS) --editable ".$(if $(filter core,$*),,[$*])"
	@touch $@
