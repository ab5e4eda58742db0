# Every target sets up what it needs in .venv. Choose the interpreter with `make PYTHON=python3.13`.
PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/.installed
COMPILED := .venv/.compiled
COMPILED_SOURCES := $(shell $(PYTHON) setup.py --compiled-sources)

# A stale library would shadow its source.
REMOVE_LIBRARIES := find src -name '*.so' -delete
# An uncompiled build leaves no stamp, so that the next `make` looks for a compiler again.
STAMP_IF_COMPILED := test -e src/nettwin/_uncompiled.txt || touch $(COMPILED)

.PHONY: build demo test lint format clean

build: $(COMPILED)

demo: build
	@$(BIN)/nettwin demo
	@echo "To get the nettwin command in this shell, first run: . $(BIN)/activate"

test: build
ifdef ARGS
	$(BIN)/pytest $(ARGS)
else
	$(BIN)/pytest -m "not alone" -n auto --dist loadfile --no-loadscope-reorder
	$(BIN)/pytest -m alone
endif

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict src tools
	$(BIN)/lint-imports

format: $(INSTALLED)
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .

clean:
	rm -rf .venv build dist src/*.egg-info src/nettwin/_uncompiled.txt
	$(REMOVE_LIBRARIES)

$(INSTALLED): pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) and sys.exit(); sys.exit("nettwin needs Python 3.11 or later; name one with make PYTHON=...")'
	@echo "Setting up .venv and compiling the engine. This takes a few minutes, once."
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	rm -f $(COMPILED) && $(REMOVE_LIBRARIES)
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt -e '.[dev]'
	@touch $@
	@$(STAMP_IF_COMPILED)

# The test is repeated here because make may have read the stamp's time before the install renewed it.
$(COMPILED): setup.py $(COMPILED_SOURCES) | $(INSTALLED)
	@if [ ! -e $@ ] || [ -n "$$(find $^ -newer $@)" ]; then \
		echo "Compiling the engine."; \
		rm -f $@ && $(REMOVE_LIBRARIES) && $(BIN)/python setup.py --quiet build_ext --inplace; \
	fi
	@$(STAMP_IF_COMPILED)
