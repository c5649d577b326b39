# The README's commands on Linux, macOS and Windows.
#
# THIS WORKFLOW HAS NOT RUN YET. actionlint accepts it, and the commands of the job `installed` were tried by
# hand on Linux, with SMD already on disk. Nothing has been run on macOS or Windows.
name: readme

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

defaults:
  run:
    shell: bash

env:
  PIP_NO_CACHE_DIR: "1" # On Linux PyTorch is gigabytes, and a runner's disk is small.

jobs:
  # The Makefile expects .venv/bin, so Windows takes the README's other way in, below.
  make:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: make demo
      - run: make test-all
      - run: make lint docs
        if: runner.os == 'Linux'

  installed:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest, windows-latest]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: pip install -c constraints.txt .
      - name: Take the commands from the README
        run: python .github/readme_files.py "$RUNNER_TEMP/readme"
      # Outside the checkout, so that what runs is what was installed.
      - name: Forecast and find faults
        working-directory: ${{ runner.temp }}/readme
        run: |
          bash -e commands.sh
          test "$(wc -l < tour/forecast.csv)" -eq 43
      - name: Watch, and print names that Windows' code page lacks
        working-directory: ${{ runner.temp }}/readme
        run: |
          vi2d watch tour/runs/pump --state pump.state < tour/pump_today.csv
          test -s pump.state
          vi2d inspect cities.csv
          vi2d run task=forecast data=cities.csv task.horizon=2 train.max_steps=5 out=runs/cities
          vi2d predict runs/cities cities.csv --level 0.8
      - name: The README's Python
        working-directory: ${{ runner.temp }}/readme
        run: python example.py
      - name: Download one machine of SMD, and train on it through Accelerate
        run: >-
          accelerate launch scripts/run.py task=anomaly data=smd backbone=vi2d
          'data.entities=[machine-1-2]' train.max_steps=50
      - name: The tests that need no fork, signal or symbolic link
        if: runner.os == 'Windows'
        run: |
          pip install -c constraints.txt ".[dev]"
          pytest -q -n auto tests/backbones tests/heads tests/layers tests/tasks tests/training \
            tests/test_cli.py tests/test_devices.py
        env:
          OMP_NUM_THREADS: "1"
