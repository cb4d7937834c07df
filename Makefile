PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint types bench docs

demo: $(VENV)/.installed
	$(BIN)/ecosweep run examples/webworld-demo.toml --store webs.zarr
	$(BIN)/ecosweep report webs.zarr -o webs.html

# Most tests wait on other processes, so three share two cores well.
test: lint types
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 3 --dist loadfile

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .

# mypy and import-linter cannot follow three folders installed under one name, so they read a
# tree of links in the installed shape.
types: $(VENV)/.dev
	mkdir -p .typing/ecosweep
	find .typing/ecosweep -maxdepth 1 -type l ! -exec test -e {} \; -delete
	for entry in ensembles/* kernels analysis; do ln -sfn ../../$$entry .typing/ecosweep/$${entry##*/}; done
	$(BIN)/mypy -p ecosweep
	PYTHONPATH=.typing $(BIN)/lint-imports --no-cache

bench: $(VENV)/.dev
	$(BIN)/python -m benchmarks

docs: $(VENV)/.dev
	$(BIN)/mkdocs build --strict

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	touch $@

# Without the pins, pip searches for minutes for a boto3 that suits both moto and s3fs.
# The tests want only dask-kubernetes' schemas.
$(VENV)/.dev: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[dev]'
	$(BIN)/pip install --quiet --constraint constraints.txt --no-deps dask-kubernetes
	touch $@ $(VENV)/.installed
