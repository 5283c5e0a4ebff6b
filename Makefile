# Every target sets up what it needs in .venv. The machine brings Python 3.11+, make and C++.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

# Icarus Verilog is not on PyPI. CI installs it, and never leaves its tests out.
SELECT := $(if $(CI)$(shell command -v iverilog),,-m "not system_tools")

.PHONY: demo test lint floors bench rtl prove

demo: $(VENV)/all.installed
	$(BIN)/hdlfilt build examples/lowpass_240.toml -o build/lowpass_240

test: lint
	$(BIN)/pytest -n auto --dist loadfile $(SELECT)

lint: $(VENV)/dev.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The lowest versions that pyproject.toml allows, in an environment of their own.
floors: | $(BIN)/python
	$(BIN)/python .ci/floors.py

bench: $(VENV)/all.installed
	$(BIN)/python -m benchmarks.clocks --write
	$(BIN)/python -m benchmarks.adders --write
	$(BIN)/python -m benchmarks.structures --write
	$(BIN)/python -m benchmarks.estimates --write
	$(BIN)/python -m benchmarks.speed --write
	$(BIN)/python -m benchmarks.bench --write

rtl: $(VENV)/all.installed
	$(BIN)/python rtl/regenerate.py
	$(BIN)/python docs/images/response.py

# Simulates and proves a copy of each core in rtl/.
prove: $(VENV)/all.installed
	rm -rf build/prove && mkdir -p build/prove && cp -r $(patsubst %/,%,$(dir $(wildcard rtl/*/*.v))) build/prove
	for core in build/prove/*/; do $(BIN)/hdlfilt verify $$core --formal || exit 1; done

.PRECIOUS: $(VENV)/%.installed
$(VENV)/%.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[$*]"
	touch $@

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "hdlfilt needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV) || { rm -f $@; exit 1; }
