PYTHON ?= python3
DEV := .venv/bin
RUN := .venv-run/bin
PYTEST := OPENBLAS_NUM_THREADS=1 $(DEV)/pytest -q -n auto --maxprocesses 4 --dist worksteal
PYTHONS := 3.11 3.12 3.13 3.14
PLATFORMS := x86_64-manylinux_2_28 aarch64-manylinux_2_28 x86_64-apple-darwin aarch64-apple-darwin \
    x86_64-pc-windows-msvc

.PHONY: run test lint bench paper accuracy install-check wheel-check clean

run: $(RUN)/.ready
	$(RUN)/gts run ada configs/scenario1.yaml
	$(RUN)/gts run pda configs/scenario1.yaml --model ac

# `compile_kernels` compiles for a tree and for phases side by side, instead of once in every worker.
# The tests marked `bounds` run on kernels that check their indices, which are compiled apart.
test: $(DEV)/.ready
	$(DEV)/python -m tests.compile_kernels
	$(PYTEST) -m "not thorough and not bounds"
	NUMBA_BOUNDSCHECK=1 $(DEV)/python -m tests.compile_kernels
	NUMBA_BOUNDSCHECK=1 $(PYTEST) -m "bounds and not thorough" tests/together

lint: $(DEV)/.ready
	$(DEV)/ruff check .
	$(DEV)/ruff format --check .
	$(DEV)/mypy
	$(DEV)/lint-imports

bench: $(DEV)/.ready
	$(DEV)/pip install --quiet --editable ".[bench]"
	$(DEV)/python -m benchmarks.solvers
	$(DEV)/python -m benchmarks.scaling
	$(DEV)/python -m benchmarks.commands
	$(DEV)/python -m benchmarks.release
	$(DEV)/python -m benchmarks.metered_slot
	$(DEV)/python -m benchmarks.flows
	$(DEV)/python -m benchmarks.utility
	$(DEV)/python -m benchmarks.reading

paper: $(DEV)/.ready
	$(DEV)/python -m benchmarks.paper results/paper

accuracy: $(DEV)/.ready
	$(PYTEST) -m thorough
	$(DEV)/python -m benchmarks.accuracy
	$(DEV)/python -m benchmarks.prices
	$(DEV)/python -m benchmarks.operation
	$(DEV)/python -m benchmarks.metering
	$(DEV)/python -m benchmarks.street
	$(DEV)/python -m benchmarks.importing
	$(DEV)/python -m benchmarks.phases frozen taps
	$(DEV)/python -m benchmarks.switching
	$(DEV)/python -m benchmarks.local
	$(DEV)/python -m benchmarks.batteries
	$(DEV)/python -m benchmarks.connection

# Installs the wheel and the committed tree outside the checkout, and runs each as a new user would.
install-check: $(DEV)/.ready
	$(DEV)/python -m build --wheel --outdir dist
	set -e; for source in $(CURDIR)/dist/*.whl "git+file://$(CURDIR)"; do \
	    folder=$$(mktemp -d); $(PYTHON) -m venv $$folder/env; \
	    $$folder/env/bin/pip install --quiet "$$source"; \
	    (cd $$folder && env/bin/gts init demo && env/bin/gts run ada demo/configs/scenario1.yaml); \
	    rm -rf $$folder; \
	done

# Asks the package index whether each platform installs from wheels alone, and gets ECOS if it has a wheel.
wheel-check:
	@set -e; folder=$$(mktemp -d); trap 'rm -rf $$folder' EXIT; \
	$(PYTHON) -m venv $$folder; $$folder/bin/pip install --quiet uv; \
	for platform in $(PLATFORMS); do for python in $(PYTHONS); do \
	    resolve="$$folder/bin/uv pip compile --quiet --no-python-downloads --only-binary :all: \
	        --python-platform $$platform --python-version $$python --output-file $$folder/pins"; \
	    rm -f $$folder/pins; printf '%s, Python %s: ' $$platform $$python; \
	    $$resolve pyproject.toml; \
	    if grep -q '^ecos==' $$folder/pins; then echo "wheels only, with ECOS"; \
	    elif echo 'ecos>=2.0.14' | $$resolve - 2>/dev/null; then echo "ECOS has a wheel, and is left out"; exit 1; \
	    else echo "wheels only, no ECOS"; fi; \
	done; done

$(DEV)/.ready: pyproject.toml
	$(PYTHON) -m venv .venv
	$(DEV)/pip install --quiet --editable ".[dev]"
	touch $@

$(RUN)/.ready: pyproject.toml
	$(PYTHON) -m venv .venv-run
	$(RUN)/pip install --quiet --editable .
	touch $@

clean:
	rm -rf .venv .venv-run dist .mypy_cache .pytest_cache .ruff_cache .hypothesis
