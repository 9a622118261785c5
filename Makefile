# Each target sets up what it needs in $(VENV). It takes Python 3.11+ and a C++17 compiler.
PYTHON ?= python3
VENV ?= .venv
# For example -DFILTRUM_WERROR=ON, or -DFILTRUM_INSTRUCTION_SETS=avx2 for a quicker build.
export CMAKE_ARGS
# What is installed: the checkout, or a wheel that has been built from it.
PACKAGE ?= .

BIN := $(abspath $(VENV))/bin
PIP := $(BIN)/python -m pip install --quiet
CXX_SOURCES := $(shell find csrc -name '*.[ch]pp' -o -name '*.h')
CXX_OTHERS := $(wildcard tests/cpp/*.[ch]pp bench/*.cpp)
SOURCES := $(CXX_SOURCES) $(shell find python cmake -type f ! -name '*.pyc') CMakeLists.txt
BUILD := build/package
SAVED ?= .benchmarks/saved.json

# The requirements that pyproject.toml lists under the given keys.
requirements = @$(BIN)/python -c "import tomllib; \
	print(*tomllib.load(open('pyproject.toml', 'rb'))$(1), sep='\n')" > $@.txt && $(PIP) -r $@.txt

.PHONY: demo test bench bench-save lint format check-wheel check-git-install check-embedded \
	check-threads clean

demo: $(VENV)/installed $(VENV)/extra-plot
	$(BIN)/filtrum demo

test: $(VENV)/installed $(VENV)/extra-test
	$(MAKE) --no-print-directory --jobs=2 --output-sync=target test-once \
		$$($(BIN)/python -c "import filtrum; print(*('test-' + s for s in filtrum.build_info().available))")

# pytest's status 5 says that ARGS chose no test of this part.
pytest = $(BIN)/python -m pytest -q -p no:cacheprovider -m "$(1)" $(ARGS) $(if $(ARGS),|| [ $$? = 5 ])

test-once:
	$(call pytest,once)

test-%:
	FILTRUM_SIMD=$* $(call pytest,not once)

bench: $(VENV)/installed $(VENV)/extra-bench $(VENV)/particles
	PARTICLES_PYTHON=$(VENV)/particles/bin/python \
	$(BIN)/python -m pytest -q bench --benchmark-quiet --benchmark-json=build/bench.json $(ARGS)
	PYTHONPATH=bench $(BIN)/python -m report build/bench.json \
		$(if $(wildcard $(SAVED)),--saved $(SAVED)) $(if $(ARGS),,--manual docs/benchmarks.md)

bench-save:
	mkdir -p $(dir $(SAVED))
	cp build/bench.json $(SAVED)

lint: $(VENV)/linters
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/clang-format --dry-run --Werror $(CXX_SOURCES) $(CXX_OTHERS)
	PATH="$(BIN):$$PATH" .ci/clang-tidy build/lint

format: $(VENV)/linters
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .
	$(BIN)/clang-format -i $(CXX_SOURCES) $(CXX_OTHERS)

check-wheel: $(VENV)/tools
	PYTHON=$(BIN)/python .ci/check-install wheel

check-git-install: $(VENV)/tools
	PYTHON=$(BIN)/python .ci/check-install git

check-embedded: $(VENV)/installed
	PATH="$(BIN):$$PATH" .ci/check-embedded

check-threads: $(VENV)/extra-test
	PATH="$(BIN):$$PATH" .ci/check-threads $(ARGS)

clean:
	rm -rf $(VENV) build dist filtrum-demo.png

$(VENV)/tools: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(PIP) build cmake ninja $(if $(filter Linux,$(shell uname)),auditwheel patchelf)
	$(call requirements,['build-system']['requires'])
	touch $@

$(VENV)/installed: $(VENV)/tools $(SOURCES)
	@echo "Building filtrum; the first time takes a few minutes."
	PATH="$(BIN):$$PATH" $(PIP) --no-build-isolation --config-settings=build-dir=$(BUILD) $(PACKAGE)
	touch $@

$(VENV)/extra-%: $(VENV)/tools
	$(call requirements,['project']['optional-dependencies']['$*'])
	touch $@

$(VENV)/linters: $(VENV)/tools
	$(call requirements,['dependency-groups']['lint'])
	touch $@

# This peer needs NumPy 1, so it runs in an environment of its own.
$(VENV)/particles: | $(VENV)/tools
	$(PYTHON) -m venv $@
	$@/bin/pip install --quiet particles "numpy<2"
