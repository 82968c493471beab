# Runs the README's commands. It passes actionlint, but has not yet run on GitHub.
name: tests

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

env:
  OMP_NUM_THREADS: "1"
  PYTHONUTF8: "1"

jobs:
  readme:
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
      - name: Demo and tests, with make
        if: runner.os != 'Windows'
        run: |
          make demo
          make test
      - name: Demo and tests, without make
        if: runner.os == 'Windows'
        shell: cmd
        run: |
          python -m venv .venv || exit /b
          .venv\Scripts\pip install -e ".[dev]" || exit /b
          .venv\Scripts\braindecode-aug benchmark demo || exit /b
          .venv\Scripts\pytest -n 2
      - name: Lint and manual
        if: runner.os == 'Linux'
        env:
          BRAINDECODE_AUG_QUICK: "1"
        run: make lint docs
