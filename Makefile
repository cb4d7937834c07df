PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
SOURCES := ensembles kernels analysis
# Most tests wait on other processes, so three share two cores well. tests/conftest.py orders them.
PYTEST_ARGS ?= -n 3 --dist loadfile --no-loadscope-reorder

.PHONY: demo demo-webs test test-all test-deploy pytest lint types coverage test-oldest test-newest acceptance bench docs dev FORCE

# Compiling the kernel takes one core, so the libraries' bytecode is made meanwhile on another.
demo: $(VENV)/.installed
	$(MAKE) --no-print-directory -j 2 demo-webs $(VENV)/.bytecode

demo-webs:
	$(BIN)/ecosweep run examples/webworld-demo.toml --store webs.zarr
	$(BIN)/ecosweep report webs.zarr -o webs.html

dev: $(VENV)/.linked

# mypy uses one core, so the tests start beside it.
test: CHOSEN = not slow
test test-all: lint dev
	$(MAKE) --no-print-directory -j 2 types pytest CHOSEN="$(CHOSEN)"

# The tests start hundreds of processes, which may not be allowed to write bytecode themselves.
pytest: $(VENV)/.linked
	$(BIN)/python -m compileall -q build/__editable__.*
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --ignore tests/deploy -m "$(CHOSEN)" $(PYTEST_ARGS)

# These start Slurm, an S3 server and Dask schedulers. Slurm's tests skip without root.
test-deploy: $(VENV)/.linked
	$(BIN)/python -m compileall -q build/__editable__.*
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest tests/deploy $(PYTEST_ARGS)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .

types: $(VENV)/.linked
	$(BIN)/mypy -p ecosweep
	$(BIN)/lint-imports --no-cache --no-logo

coverage: $(VENV)/.linked
	$(BIN)/coverage erase
	OPENBLAS_NUM_THREADS=1 PYTHONPATH=$(CURDIR)/tools/coverage_hook \
	    $(BIN)/coverage run -m pytest $(PYTEST_ARGS); \
	    status=$$?; $(BIN)/coverage combine -q && $(BIN)/coverage html && $(BIN)/coverage report && exit $$status

# The lower bounds in pyproject.toml; or the latest releases, even beyond its upper bounds.
test-oldest: BOUNDS = --constraint
test-newest: BOUNDS = --override
test-oldest test-newest: test-%: $(VENV)/.linked
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python .venv-$*
	$(BIN)/python -m tools.version_bounds $* >.venv-$*/versions.txt
	$(BIN)/uv pip install --quiet --python .venv-$* --compile-bytecode \
	    $(BOUNDS) .venv-$*/versions.txt --editable '.[test]'
	$(BIN)/uv pip install --quiet --python .venv-$* --no-deps dask-kubernetes
	OPENBLAS_NUM_THREADS=1 .venv-$*/bin/pytest $(PYTEST_ARGS)

acceptance: $(VENV)/.linked
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -s tests/ensembles/acceptance_inference.py

bench: $(VENV)/.linked
	$(BIN)/python -m benchmarks

docs: $(VENV)/.linked
	$(BIN)/mkdocs build --strict

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --no-compile --editable .
	touch $@

$(VENV)/.bytecode: $(VENV)/.installed
	$(BIN)/python -m compileall -qq -x '/tests/' $(SOURCES) $(VENV)/lib || true
	touch $@

# Without the pins, pip searches for minutes for a boto3 that suits both moto and s3fs.
# The tests want only dask-kubernetes' schemas.
$(VENV)/.dev: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[dev]'
	$(BIN)/pip install --quiet --constraint constraints.txt --no-deps dask-kubernetes
	touch $@ $(VENV)/.installed

# mypy and editors cannot follow three folders that install under one name. A strict install gives
# them a tree of links in build/, which is made again when a file has come or gone.
$(VENV)/.linked: $(VENV)/.dev build/sources.txt
	$(BIN)/pip install --quiet --no-deps --no-build-isolation --editable . \
	    --config-settings editable_mode=strict
	touch $@

build/sources.txt: FORCE
	@mkdir -p build
	@find $(SOURCES) examples -type f ! -name '*.pyc' | sort >$@.new
	@if cmp -s $@ $@.new; then rm $@.new; else mv $@.new $@; fi
