PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
THRESHOLD ?= 80%
REPORT ?= report.html

.PHONY: demo test lint validate bench stan-models

demo: $(VENV)/.installed
	$(BIN)/stanbat $(if $(DATA),forecast "$(DATA)",demo) --threshold "$(THRESHOLD)" -o "$(REPORT)"

test: $(VENV)/.installed-dev
	$(BIN)/pytest -n 2 --dist loadfile

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

validate: $(VENV)/.installed-dev
	$(BIN)/pytest -m validate -s

bench: $(VENV)/.installed
	$(BIN)/python benchmarks/printed_models.py

stan-models: $(VENV)/.installed
	$(BIN)/python stan_models/render.py

$(VENV)/.installed: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
	  { echo "stanbat needs Python 3.11 or newer. Try: make PYTHON=python3.12"; exit 1; }
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.installed-dev: $(VENV)/.installed
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@
