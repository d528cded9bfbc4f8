# Every target installs what it needs into .venv, and recompiles what has changed.
# ARGS is passed on: make test ARGS="-k restore", make demo ARGS="--seconds 20".

VENV ?= .venv
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --quiet --constraint constraints.txt
SOURCES := setup.py $(shell find auc_engine worker -name '*.py' -o -name '*.pxd' -o -name '*.h')

NEW_ENOUGH := import sys; sys.exit(sys.version_info < (3, 11))
PYTHON ?= $(shell for python in python3 python3.14 python3.13 python3.12 python3.11; do \
	$$python -c '$(NEW_ENOUGH)' 2>/dev/null && echo $$python && break; done)

# Tests mostly wait for Kafka, so more processes than cores pay off.
TEST_PROCESSES ?= 6

# $(call copy_to,FOLDER,PATHS): a fresh copy that keeps its times, with nothing compiled.
define copy_to
@mkdir -p $(1) && rm -rf $(addprefix $(1)/,$(2))
@tar -cf - --format=posix --exclude='*.so' --exclude=__pycache__ $(wildcard $(2)) | tar -xf - -C $(1)
endef

# $(call build_apart,FOLDER,COMPILER,FLAGS): copy the project there and compile the copy, so that the
# ordinary build stays as it is. Only what has changed is compiled.
, := ,
COPIED := auc_engine worker tests benchmarks config docs setup.py pyproject.toml README.md
PYTHON_APART := "$(abspath $(BIN))/python"
define build_apart
@$(2) --version >/dev/null 2>&1 || { echo "$(2) is missing: apt install $(2)" >&2; exit 1; }
@echo "Compiling in $(1)"
$(call copy_to,$(1),$(COPIED) build/cython)
@cd $(1) && CC=$(2) AUC_BUILD_FLAGS="-O1 -g1 -fno-omit-frame-pointer -Wno-unused-function $(3)" \
	$(PYTHON_APART) setup.py --quiet build_ext --inplace
endef

.PHONY: help demo test test-slow quick test-stalls test-rolling test-rebalances chaos pauses lint dev wheel sanitize fuzz test-lowest test-old-kafka test-prometheus test-packages test-image bench bench-alerts bench-engine bench-replay bench-worker paper soak constraints clean

help:  ## List the targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / {printf "make %-15s %s\n", $$1, $$2}' $(MAKEFILE_LIST)

demo: $(VENV)/.demo $(VENV)/.compiled  ## Watch a model break down, on a throwaway Kafka
	@$(BIN)/auc-worker demo $(ARGS)

dev: $(VENV)/.dev $(VENV)/.compiled  ## Install and compile everything, and run nothing

# The tests start hundreds of workers, and where Python keeps no bytecode each would compile anew.
test: dev  ## Run the tests, with a real Kafka
	@$(BIN)/python -m compileall -q auc_engine worker tests
	$(BIN)/pytest --numprocesses $(TEST_PROCESSES) --dist worksteal -m "not slow" $(ARGS)

test-slow: dev  ## Run the tests that `make test` leaves out for their length
	@$(BIN)/python -m compileall -q auc_engine worker tests
	$(BIN)/pytest --numprocesses 3 --dist worksteal -m slow $(ARGS)

quick: dev  ## Run the tests that need no broker
	@$(BIN)/python -m compileall -q auc_engine worker tests
	$(BIN)/pytest --no-broker --numprocesses auto --dist worksteal $(ARGS)

test-stalls: dev  ## Try each kind of live traffic that could hold up the pool or the join
	$(BIN)/pytest --numprocesses 2 tests/long/test_stalls.py $(ARGS)

test-rolling: dev  ## Try each change of the config in a rolling restart of two workers
	$(BIN)/pytest --numprocesses 4 --dist worksteal tests/long/test_rolling.py $(ARGS)

test-rebalances: dev  ## Try the rebalances in which a partition stays with its worker, or seems to
	$(BIN)/pytest --numprocesses 3 --dist worksteal tests/long/test_rebalances.py $(ARGS)

chaos: dev  ## Do 300 faults on three brokers, and check every update: ARGS="--seed 2"
	$(BIN)/python -m tests.chaos $(ARGS)

lint: $(VENV)/.dev  ## Check style, types and the direction of imports
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

pauses: dev  ## Time the pause when a worker or a broker is lost: ARGS=--repartition
	$(BIN)/python -m tests.chaos.pauses $(ARGS)

sanitize: dev  ## Test the compiled modules under AddressSanitizer and UBSan. Needs gcc
	$(call build_apart,build/sanitize,gcc,-fsanitize=address$(,)undefined -fno-sanitize-recover=all -fno-wrapv)
	cd build/sanitize && $(PYTHON_APART) -m tests.sanitize $(ARGS)

fuzz: dev $(VENV)/.fuzz  ## Fuzz each parser and stored format. Needs clang: ARGS="--seconds 1800"
	$(call build_apart,build/fuzz,clang,-fsanitize=address$(,)fuzzer-no-link)
	cd build/fuzz && $(PYTHON_APART) -m tests.fuzz $(ARGS)

# The copy has an environment of its own, and this Makefile builds it by other constraints.
test-lowest: build/lowest/constraints.txt  ## Run the tests that need no broker, with the oldest libraries allowed
	$(call copy_to,build/lowest,$(COPIED) docker tools LICENSE Makefile)
	@rm -f build/lowest/.venv/.compiled
	@AUC_BUILD_FLAGS="-O1 -g0 -w" $(MAKE) --no-print-directory -C build/lowest VENV=.venv .venv/.test .venv/.compiled
	cd build/lowest && .venv/bin/python -m pytest --no-broker --numprocesses 2 --dist worksteal $(ARGS)

test-old-kafka: dev  ## Run short tests on Kafka 2.4, 2.5 and 3.6. Needs Java and Maven
	$(BIN)/pytest tests/release/test_old_kafka.py $(ARGS)

test-prometheus: dev  ## Check the metrics and rules. Needs prometheus, prometheus-alertmanager and curl
	$(BIN)/pytest tests/monitoring $(ARGS)

wheel: $(VENV)/.wheel  ## Build a manylinux wheel in dist/ for each Python from 3.11
	$(BIN)/python tools/wheels.py

test-packages: dev $(VENV)/.wheel  ## Install the wheels, the sdist and the git URL elsewhere, and run each
	$(BIN)/pytest tests/release/test_packages.py $(ARGS)

test-image: dev  ## Build the image and run the compose file
	$(BIN)/pytest tests/release/test_image.py $(ARGS)

bench: bench-engine bench-worker bench-replay  ## Measure against the peers

bench-engine: dev  ## The engine's benchmarks only
	$(BIN)/python -m benchmarks.engine

paper: dev  ## Repeat the paper's experiments: ARGS="scored.csv"
	$(BIN)/python -m benchmarks.engine.paper $(ARGS)

soak: dev  ## Check the engine over 10^8 updates, and with a window of 10^7
	$(BIN)/python -m benchmarks.engine.soak

bench-worker: dev  ## The worker's benchmarks only: ARGS="drain --scale 0.1"
	$(BIN)/python -m benchmarks.streaming $(ARGS)

bench-replay: dev  ## Time `replay` against pandas and scikit-learn
	$(BIN)/python -m benchmarks.replay $(ARGS)

bench-alerts: dev  ## Simulate the alerts' false alarms and detection rate
	$(BIN)/python -m benchmarks.alerts $(ARGS)

constraints:  ## Pin the newest versions that work together
	rm -rf $(VENV) && : > constraints.txt && $(MAKE) $(VENV)/.dev $(VENV)/.fuzz $(VENV)/.wheel
	$(BIN)/python -m pip freeze --all --exclude-editable > constraints.txt

clean:  ## Remove the environment and everything compiled
	rm -rf $(VENV) build dist *.egg-info
	find auc_engine worker -name '*.so' -delete

build/lowest/constraints.txt: pyproject.toml constraints.txt tools/lowest.py | $(VENV)/.dev
	@mkdir -p $(@D) && $(BIN)/python tools/lowest.py > $@.partial && mv $@.partial $@

$(VENV)/.tools: constraints.txt
	@$(or $(PYTHON),false) -c '$(NEW_ENOUGH)' 2>/dev/null || { echo "Python 3.11 or later is" \
		"missing. Install it, or name it: make PYTHON=/path/to/python3" >&2; exit 1; }
	@$(CC) --version >/dev/null 2>&1 || { echo "A C compiler is missing. Install one:" \
		"apt install build-essential, dnf install gcc or xcode-select --install" >&2; exit 1; }
	@test -f "$$($(PYTHON) -c 'import sysconfig; print(sysconfig.get_path("include"))')/Python.h" \
		|| { echo "Python's C headers are missing. Install python3-dev or python3-devel" >&2; exit 1; }
	@echo "Making $(VENV)"
	@$(PYTHON) -m venv $(VENV)
	@$(PIP) --upgrade pip setuptools Cython
	@touch $@

$(VENV)/.demo $(VENV)/.dev $(VENV)/.fuzz $(VENV)/.test $(VENV)/.wheel: $(VENV)/.%: pyproject.toml $(VENV)/.tools
	@echo "Installing the libraries for '$*'"
	@$(PIP) --no-build-isolation --only-deps '.[$*]'
	@touch $@

$(VENV)/.installed: pyproject.toml $(VENV)/.tools
	@echo "Compiling and installing auc-worker"
	@PYTHONWARNINGS="ignore:Editable installation" $(PIP) --no-build-isolation --no-deps --editable .
	@touch $@ $(VENV)/.compiled

# A library left by a module that is no longer compiled would shadow its source.
$(VENV)/.compiled: $(SOURCES) | $(VENV)/.installed
	@test -f $@ -a -z "$$(find $(SOURCES) -newer $@ 2>/dev/null)" || { \
		find auc_engine worker -name '*.so' -delete && $(BIN)/python setup.py --quiet build_ext --inplace; }
	@touch $@
