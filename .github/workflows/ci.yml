name: CI

on:
  push:
    branches: [main]
  pull_request:
  # New releases of our dependencies can break us without any push.
  schedule:
    - cron: "0 4 * * 1"

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-latest
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v7
      - uses: actions/setup-python@v7
        with:
          python-version: "3.12"
          cache: pip
      # It installs and starts Slurm, so it needs root.
      - run: sudo env "PATH=$PATH" .ci/run

  # Tests that need Slurm or R skip here.
  elsewhere:
    name: ${{ matrix.name }}
    strategy:
      fail-fast: false
      matrix:
        include:
          - { name: oldest versions, os: ubuntu-latest, python: "3.11", target: test-oldest }
          - { name: newest versions, os: ubuntu-latest, python: "3.14", target: test-newest }
          - { name: macOS, os: macos-latest, python: "3.12", target: pytest }
    runs-on: ${{ matrix.os }}
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v7
      - uses: actions/setup-python@v7
        with:
          python-version: ${{ matrix.python }}
          cache: pip
      - run: make ${{ matrix.target }}

  # The other tests need sh, links or Unix's limits on resources, or have not been tried there.
  windows:
    runs-on: windows-latest
    timeout-minutes: 45
    steps:
      - run: git config --global core.autocrlf false
      - uses: actions/checkout@v7
      - uses: actions/setup-python@v7
        with:
          python-version: "3.12"
          cache: pip
      - run: python -m pip install . pytest hypothesis xarray tensorstore
      - run: >-
          python -m pytest
          tests/ensembles/test_systems.py tests/ensembles/test_faults.py
          tests/ensembles/test_runner.py tests/ensembles/test_shards.py
          tests/ensembles/test_store.py tests/ensembles/test_store_folder.py
          tests/ensembles/test_store_columns.py tests/ensembles/test_format_2.py
          tests/ensembles/test_fingerprint.py
          tests/kernels/test_pinned_results.py tests/kernels/test_compile_cache.py
