# Each target sets up what it needs in $(VENV). It takes Python 3.11+ and a C++17 compiler.
PYTHON ?= python3
VENV ?= .venv
# The instruction sets to build: this processor's, "all", or some such as "baseline;avx2".
SETS ?= native
# What is installed: the checkout, or a wheel that has been built from it.
PACKAGE ?= --editable .
# For example -DFILTRUM_WERROR=ON.
OPTIONS ?=
# A developer's build is compiled a folder at a time. What is shipped, and so what is timed, is not.
BY_TOPIC = ON
bench wheel check-git-install: BY_TOPIC = OFF
export CMAKE_ARGS = $(OPTIONS) -DFILTRUM_INSTRUCTION_SETS=$(SETS) -DFILTRUM_BY_TOPIC=$(BY_TOPIC)
export CMAKE_CXX_COMPILER_LAUNCHER ?= $(shell command -v ccache)

BIN := $(abspath $(VENV))/bin
PIP := $(BIN)/python -m pip install --quiet
CXX_SOURCES := $(shell find csrc -name '*.[ch]pp' -o -name '*.h')
CXX_OTHERS := $(wildcard tests/*/*.[ch]pp bench/*.cpp)
SOURCES := $(CXX_SOURCES) $(shell find python cmake -type f ! -name '*.pyc') CMakeLists.txt
BUILD := build/package
SAVED ?= .benchmarks/saved.json

# The requirements that pyproject.toml lists under the given keys.
requirements = @$(BIN)/python -c "import tomllib; \
	print(*tomllib.load(open('pyproject.toml', 'rb'))$(1), sep='\n')" > $@.txt && $(PIP) -r $@.txt

.PHONY: demo test bench bench-save lint format wheel check-instruction-sets check-git-install \
	check-embedded check-memory check-memory-quickly check-threads clean always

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
	PYTHONPATH=python $(BIN)/lint-imports --no-cache
	$(BIN)/clang-format --dry-run --Werror $(CXX_SOURCES) $(CXX_OTHERS)
	PATH="$(BIN):$$PATH" .ci/clang-tidy build/lint

format: $(VENV)/linters
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .
	$(BIN)/clang-format -i $(CXX_SOURCES) $(CXX_OTHERS)

wheel: $(VENV)/tools
	PYTHON=$(BIN)/python .ci/check-install wheel

check-instruction-sets:
	$(MAKE) wheel SETS=all
	$(MAKE) test PACKAGE="$$(echo build/wheel/*.whl)"
	PATH="$(BIN):$$PATH" .ci/check-emulated

check-git-install: $(VENV)/tools
	PYTHON=$(BIN)/python .ci/check-install git

check-embedded: $(VENV)/installed
	PATH="$(BIN):$$PATH" .ci/check-embedded

check-memory: $(VENV)/extra-test
	PATH="$(BIN):$$PATH" .ci/check-sanitized address $(ARGS)

# The engine's paths, through each filter, on hostile and oddly laid out arguments.
check-memory-quickly:
	$(MAKE) check-memory ARGS="tests/promises tests/engine tests/kalman/test_live.py -k 'not interrupt'"

check-threads: $(VENV)/extra-test
	PATH="$(BIN):$$PATH" .ci/check-sanitized thread --ignore=tests/ecosystem \
		--ignore=tests/embedding --ignore=tests/promises -k '(thread or batches) and not interrupt'

clean:
	rm -rf $(VENV) build dist filtrum-demo.png

$(VENV)/tools: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(PIP) build cmake ninja $(if $(filter Linux,$(shell uname)),auditwheel patchelf)
	$(call requirements,['build-system']['requires'])
	$(call requirements,['project']['dependencies'])
	touch $@

# It changes only when another build is asked for.
$(VENV)/choice: always | $(VENV)/tools
	@echo '$(CMAKE_ARGS) $(PACKAGE)' | cmp -s - $@ || echo '$(CMAKE_ARGS) $(PACKAGE)' > $@

$(VENV)/installed: $(VENV)/tools $(VENV)/choice $(SOURCES) $(filter %.whl,$(PACKAGE))
	@echo "Building filtrum; the first time takes a few minutes."
	PATH="$(BIN):$$PATH" $(PIP) --force-reinstall --no-deps --no-build-isolation \
		--config-settings=build-dir=$(BUILD) $(PACKAGE)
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
