PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test quick fuzz lint docs index

demo: .venv/.installed
	$(BIN)/braindecode-aug benchmark demo --output results/demo
	@echo "The command is $(BIN)/braindecode-aug."

test: .venv/.installed-dev
	OMP_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist worksteal

quick: .venv/.installed-dev
	OMP_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist worksteal -m "not slow"

fuzz: .venv/.installed-dev
	OMP_NUM_THREADS=1 $(BIN)/pytest -n 2 tests/datasets/formats/test_fuzz.py --hypothesis-profile fuzz

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-logo
	$(BIN)/mypy

docs: .venv/.installed-dev
	$(BIN)/sphinx-build --fail-on-warning --quiet docs docs/_build/html
	@echo "Open docs/_build/html/index.html"

index: .venv/.installed
	$(BIN)/python -m braindecode_aug.benchmark.listing

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install -e .
	touch $@

.venv/.installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install -e ".[dev]"
	touch $@ .venv/.installed
