PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
THRESHOLD ?= 80%
REPORT ?= report.html
CXX_SOURCES = $(wildcard stanbat/native/src/*.?pp stanbat/native/src/*/*.?pp)
SANITIZED = build/sanitized

.PHONY: demo test test-slow lint validate validation-page sanitize bench prior stan-models docs

demo: $(VENV)/.installed
	$(BIN)/stanbat $(if $(DATA),forecast "$(DATA)",demo) --threshold "$(THRESHOLD)" -o "$(REPORT)"

test: $(VENV)/.installed-dev
	$(BIN)/pytest -n 2 --dist loadfile

test-slow: $(VENV)/.installed-dev
	$(BIN)/pytest -n 2 -m slow

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/clang-format --dry-run --Werror $(CXX_SOURCES)
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/python tools/private_names.py

validate: sanitize validation-page
	$(BIN)/pytest -m validate -s
	$(BIN)/python benchmarks/rolling_forecasts.py
	$(BIN)/python benchmarks/signal_studies.py
	$(BIN)/python benchmarks/convergence.py
	$(BIN)/python benchmarks/stress.py
	$(BIN)/python benchmarks/circuit_studies.py
	$(BIN)/python benchmarks/spectra.py --survey
	$(BIN)/python benchmarks/spectra.py --drive-cycle
	$(BIN)/python benchmarks/sparse_studies.py

validation-page: $(VENV)/.installed
	$(BIN)/python benchmarks/validation

# The native tests, on a second build. Python is not instrumented, so the sanitizer's library must be
# loaded first, and what Python keeps until it exits is not a leak.
sanitize: $(VENV)/.installed-dev
	$(BIN)/pip install --quiet --no-deps --upgrade --target $(SANITIZED) . \
	  --config-settings cmake.define.STANBAT_SANITIZE=ON
	LD_PRELOAD="$$($(CXX) -print-file-name=libasan.so) $$($(CXX) -print-file-name=libstdc++.so)" \
	  ASAN_OPTIONS=detect_leaks=0:allocator_may_return_null=1 \
	  STANBAT_KERNELS="$$(echo $(SANITIZED)/stanbat/native/_kernels.*.so)" \
	  $(BIN)/pytest --capture=sys -m 'native and not validate'

bench: $(VENV)/.installed
	$(BIN)/python benchmarks/run.py $(PARTS)

prior: $(VENV)/.installed
	$(BIN)/stanbat learn --library "$${STANBAT_DATA:-../shared/data}" -o stanbat/outlook/prior.json

stan-models: $(VENV)/.installed
	$(BIN)/python stan_models/render.py

docs: $(VENV)/.installed-docs
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/python tools/build_site.py

$(VENV)/.installed: pyproject.toml CMakeLists.txt $(CXX_SOURCES)
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
	  { echo "stanbat needs Python 3.11 or newer. Try: make PYTHON=python3.12"; exit 1; }
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.installed-dev $(VENV)/.installed-docs: $(VENV)/.installed-%: $(VENV)/.installed
	$(BIN)/pip install --quiet $$($(BIN)/python -c 'import tomllib; \
	  print(*tomllib.load(open("pyproject.toml", "rb"))["project"]["optional-dependencies"]["$*"])')
	touch $@
