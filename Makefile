PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test quick install lint browser pin

demo: install
	$(BIN)/stillscene demo

# Many tests wait for servers, so three processes suit two cores. BLAS's threads would only spin on them.
test: lint browser
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 3 --dist loadfile

# Lint, and the brief tests that start no other process.
quick: lint
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist loadfile -m "not processes and not slow"

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	mkdir -p .mypy_cache/src && ln -sfn ../.. .mypy_cache/src/stillscene
	$(BIN)/mypy -p stillscene --exclude '/(tests|benchmarks|build|demo)/'
	$(BIN)/lint-imports

# Without it the page's tests skip, and say so.
browser:
	-command -v chromium || command -v chromium-browser || { [ "$$(id -u)" = 0 ] && apt-get update -qq && apt-get install -qq -y chromium; }

install: $(VENV)/installed

$(VENV)/installed: pyproject.toml requirements.txt
	test -x $(BIN)/uv || { $(PYTHON) -m venv $(VENV) && $(BIN)/pip install --quiet uv; }
	$(BIN)/uv pip install --quiet --compile-bytecode --python $(VENV) --requirement requirements.txt --editable .
	touch $@

# After a change of dependencies. The pins hold no URLs, so they suit any package index.
pin:
	$(BIN)/uv pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate \
		--all-extras --group dev pyproject.toml --output-file requirements.txt
