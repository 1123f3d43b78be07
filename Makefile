PYTHON ?= python3
VENV := .venv
BIN := $(CURDIR)/$(VENV)/bin
export VIRTUAL_ENV := $(CURDIR)/$(VENV)
export PYO3_PYTHON := $(BIN)/python
export CARGO_PROFILE_DEV_DEBUG := 0

.PHONY: build demo test lint bench validate docs packages

$(VENV)/ready: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet "pip>=25.1"
	$(BIN)/python -m pip install --quiet --no-compile --group dev
	touch $@

build: $(VENV)/ready
	PIP_QUIET=1 $(BIN)/maturin develop --release --quiet

demo: build
	$(BIN)/python examples/colon.py

# Runs the first command on whatever core the second leaves idle, and fails if either does.
beside = nice -n 19 $(1) & $(2); status=$$?; wait $$! && exit $$status

# The unit tests need a build of their own, which is quick without optimisation. For the others,
# naming both crates gives their dependencies the features of the wheel, so its build serves.
test:
	$(call beside,cargo test --quiet -p cohazard --lib,$(MAKE) --no-print-directory build)
	cargo test --release --quiet -p cohazard -p cohazard-python --test core --examples
	cargo test --release --quiet -p cohazard -p cohazard-python --doc
	$(call beside,tests/packaging/check.sh wheel,$(BIN)/python -m pytest -q -n 2 --dist worksteal)

lint: $(VENV)/ready
	cargo fmt --all --check
	$(BIN)/ruff format --check
	$(BIN)/ruff check
	$(call beside,$(BIN)/mypy,cargo clippy --quiet --workspace --all-targets -- -D warnings)

bench: build
	$(BIN)/python -m pip install --quiet --group bench
	$(BIN)/python benches/run.py $(ROWS)
	$(if $(ROWS),,$(BIN)/python benches/growth.py)
	$(if $(ROWS),,$(BIN)/python benches/peers.py docs/images/peers.png)

validate: build
	$(BIN)/python tests/studies/run.py $(OPTIONS)

docs: build
	$(BIN)/python -m pip install --quiet --group docs
	$(BIN)/python tests/python/manual.py
	$(BIN)/mkdocs build --quiet

packages: $(VENV)/ready
	tests/packaging/check.sh wheel lowest sdist git crate
