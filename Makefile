# Each target sets up what it needs in .venv. It takes Python 3.11 or later, and GCC or Clang.
PYTHON ?= python3
BIN := $(CURDIR)/.venv/bin
export PATH := $(BIN):$(PATH)
PIP := $(BIN)/python -m pip install --quiet
# The tools share the extension's build. With STRICT=ON, a compiler's warning is an error.
STRICT ?= OFF
EDITABLE := --no-build-isolation -Cbuild-dir=build/extension -Ccmake.define.RAREQUEUE_TOOLS=ON \
	-Ccmake.define.RAREQUEUE_WERROR=$(STRICT) --editable
CPP := $(shell find cpp bench -name '*.[ch]pp')
CORE := $(filter cpp/%,$(CPP)) CMakeLists.txt $(wildcard examples/*.toml)

.PHONY: demo install test test-long paper ridder lokshina calibrate stress bench compare tools lint sanitize packages clean

demo: install
	$(BIN)/rarequeue overflow examples/feedback.toml --level 50 --rel-error 0.002 --seed 1

install: .venv/installed

test: install
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -n 2 --dist loadfile -m "not long"

test-long: install
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -n 2 --dist loadfile -m long

paper: install
	$(BIN)/python examples/paper_tables.py

ridder: install
	$(BIN)/python examples/ridder_experiments.py

lokshina: install
	$(BIN)/python examples/self_similar_study.py

stress: install
	$(BIN)/python bench/stress.py
	$(BIN)/python bench/stress.py --decisions

calibrate: install
	$(BIN)/python bench/calibrate.py small
	$(BIN)/python bench/calibrate.py field
	$(BIN)/python bench/calibrate.py features
	$(BIN)/python bench/calibrate.py percentiles
	$(BIN)/python bench/calibrate.py shocks
	$(BIN)/python bench/calibrate.py services
	$(BIN)/python bench/calibrate.py capacity
	$(BIN)/python bench/calibrate.py scales --methods splitting,guided --seconds 3

bench: tools
	$(PIP) --group bench
	build/extension/rarequeue_bench
	$(BIN)/python bench/answers.py
	$(BIN)/python bench/field.py
	$(BIN)/python bench/shocks.py
	$(BIN)/python bench/decisions.py
	$(BIN)/python bench/everyday.py
	$(BIN)/python bench/services.py
	$(BIN)/python bench/capacity.py
	$(BIN)/python bench/real_service.py
	$(BIN)/python bench/big_log.py
	$(BIN)/python bench/big_traces.py

# happy-simulator needs Python 3.13. HAPPY_PYTHON names one that has the package `happysim`.
HAPPY_PYTHON ?= $(BIN)/python
compare: tools .venv/peers
	$(BIN)/python bench/compare.py
	$(BIN)/python bench/stations.py
	$(BIN)/python bench/features.py
	$(BIN)/python bench/compare_services.py $(HAPPY_PYTHON)

tools: install
	$(BIN)/cmake --build build/extension --target tools

lint: .venv/linters
	bash .ci/lint

sanitize: install
	bash .ci/sanitize

packages: .venv/linters
	bash .ci/packages

clean:
	rm -rf .venv build dist

.venv/ready: pyproject.toml
	$(PYTHON) -m venv .venv
	$(PIP) --upgrade 'pip>=25.1'
	$(PIP) --group build --group test
	touch $@

.venv/installed: .venv/ready $(CORE)
	$(PIP) $(EDITABLE) .
	touch $@

.venv/linters: .venv/installed
	$(PIP) --group lint
	touch $@

.venv/peers: .venv/installed
	$(PIP) $(EDITABLE) '.[peers]'
	touch $@
