PYTHON ?= python3
VENV ?= .venv
PINS ?= requirements.txt
BIN := $(VENV)/bin

# Many tests wait for servers, so three processes suit two cores.
TESTS ?= -n 3
# BLAS's threads would only spin beside the other tests.
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest
# Without bytecode, each process that a test starts would compile the whole source again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test quick lint all-tests quick-tests kernels browser programs install pin lowest newest

demo: install
	$(BIN)/stillscene demo

# Lint and every test. Lint and the downloads use one core while the kernels compile on the other.
test: install
	$(MAKE) --no-print-directory --jobs=2 all-tests lint

# Lint, and the brief tests that start no other process.
quick: install
	$(MAKE) --no-print-directory --jobs=2 quick-tests lint

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	mkdir -p .mypy_cache/src && ln -sfn ../.. .mypy_cache/src/stillscene
	$(BIN)/mypy -p stillscene --exclude '/(tests|benchmarks|build|demo)/'
	$(BIN)/lint-imports --no-logo

all-tests: kernels programs browser
	$(PYTEST) $(TESTS)

quick-tests: install
	$(PYTEST) -n 2 -m "not processes and not slow"

# Otherwise the tests' processes would wait for each other's compiles.
kernels: install
	$(BIN)/stillscene compile

# Without Chromium the page's tests skip, and say so.
browser:
	-command -v chromium || command -v chromium-browser || { [ "$$(id -u)" = 0 ] && apt-get update -qq && apt-get install -qq -y chromium; }

# SeaweedFS, Helm and Compose, from conda-forge.
programs: $(VENV)/programs/installed

$(VENV)/programs/installed: tests/support/programs.py | install
	$(BIN)/python -P $<
	touch $@

install: $(VENV)/installed

$(VENV)/installed: pyproject.toml $(PINS)
	test -x $(BIN)/uv || { $(PYTHON) -m venv $(VENV) && $(BIN)/pip install --quiet uv; }
	$(BIN)/uv pip install --quiet --compile-bytecode --python $(VENV) --requirement $(PINS) --group dev --editable .
	touch $@

# After a change of dependencies. The pins hold no URLs, so they suit any package index.
pin:
	$(BIN)/uv pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate \
		--all-extras --group dev pyproject.toml --output-file requirements.txt

# The tests with the lowest or the newest versions that pyproject.toml allows, in a new environment with its own kernels.
# The newest releases need the newest Python: make newest PYTHON=python3.13
lowest: RESOLUTION := lowest-direct
newest: RESOLUTION := highest
lowest newest: install
	rm -rf $(VENV)/$@
	$(BIN)/uv pip compile --quiet --python $(PYTHON) --resolution $(RESOLUTION) --only-binary :all: \
		--all-extras pyproject.toml --output-file $(VENV)/$@/pins.txt >/dev/null
	NUMBA_CACHE_DIR=$(abspath $(VENV)/$@/kernels) $(MAKE) all-tests VENV=$(VENV)/$@ PINS=$(VENV)/$@/pins.txt
