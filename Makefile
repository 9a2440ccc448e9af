PYTHON ?= python3
BIN := .venv/bin
SOURCES := Cargo.toml Cargo.lock pyproject.toml $(shell find src -name '*.rs')

.PHONY: demo test lint benchmark campaign mutations packaging

demo: .venv/built
	$(BIN)/python docs/demo/run.py

test: .venv/built .venv/tools
	cargo test --locked
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses 2 --dist worksteal

lint: .venv/built .venv/tools
	cargo fmt --check
	cargo clippy --locked --all-targets --all-features -- -D warnings
	$(BIN)/ruff format --check
	$(BIN)/ruff check
	$(BIN)/mypy
	$(BIN)/python -m mypy.stubtest --mypy-config-file pyproject.toml surefoot._core

benchmark: .venv/built .venv/tools
	$(BIN)/python -m benchmarks

campaign: .venv/built .venv/tools
	$(BIN)/python -m tests.campaign --problems 2000
	$(BIN)/python -m tests.tube_campaign --problems 200
	$(BIN)/python -m tests.tie_campaign --problems 1000
	$(BIN)/python -m tests.model_campaign --problems 1000

mutations: .venv/built .venv/tools
	$(BIN)/python -m tests.mutations

packaging: .venv/built
	$(BIN)/python -m tests.installs

$(BIN)/maturin:
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet 'maturin>=1.9,<2'

.venv/built: $(SOURCES) | $(BIN)/maturin
	VIRTUAL_ENV="$(CURDIR)/.venv" $(BIN)/maturin develop --release --quiet
	touch $@

.venv/tools: tests/requirements.txt | $(BIN)/maturin
	$(BIN)/pip install --quiet --requirement $<
	touch $@
