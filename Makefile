PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
DATA ?= $(or $(EDGESLEEP_TEST_DATA),../shared)/data
RECORDING ?= $(DATA)/recordings/ucddb018.edf
YASA_VENV ?= build/yasa

.PHONY: demo test lint bench bench-signal test-arm test-systemd test-pythons test-bindings test-gpu

demo: $(VENV)/runtime.installed  ## Play a simulated night through the shipped model
	@$(BIN)/edgesleep demo

test: $(VENV)/dev.installed  ## Run the tests
	$(BIN)/pytest -q -n 2 --dist loadfile

lint: $(VENV)/dev.installed  ## Check style, types and the direction of imports
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/dev.installed $(YASA_VENV)/installed  ## Time it beside YASA and MNE, then live and at length
	$(BIN)/python benchmarks/speed.py $(RECORDING) $(YASA_VENV)/bin/python
	$(BIN)/python benchmarks/live.py --epochs 4
	$(BIN)/python benchmarks/scaling.py
	$(BIN)/python benchmarks/soak.py

bench-signal: $(VENV)/dev.installed  ## Measure what bad signal costs; MODEL and CLASSIFIER name other files
	$(BIN)/python benchmarks/signal_quality.py $(DATA) $(if $(MODEL),--model $(MODEL)) \
		$(if $(CLASSIFIER),--classifier $(CLASSIFIER)) $(if $(ONLY),--only $(ONLY)) \
		$(if $(SEEDS),--seeds $(SEEDS))

test-arm: $(VENV)/runtime.installed  ## Stage a night and use LSL on emulated ARM (needs Debian)
	VENV=$(VENV) scripts/test_arm.sh $(RECORDING)

test-systemd: $(VENV)/dev.installed  ## Run the service under systemd, booting into 1970 (needs Debian)
	PYTHON=$(abspath $(BIN))/python scripts/test_systemd.sh

test-pythons:  ## Run the runtime's tests on Python 3.10 and 3.13
	scripts/test_pythons.sh

test-bindings: $(VENV)/dev.installed  ## Check our calls against NVIDIA's bindings, without a GPU
	$(BIN)/pytest -q tests/staging/check_nvidia_bindings.py

test-gpu: $(VENV)/runtime.installed  ## On a GPU: TensorRT and CUDA against the CPU
	$(BIN)/python -m pip install --quiet pytest hypothesis
	$(BIN)/pytest -q tests/staging/test_real_gpu.py
	$(BIN)/edgesleep doctor --backend tensorrt

$(YASA_VENV)/installed:
	$(PYTHON) -m venv $(YASA_VENV)
	$(YASA_VENV)/bin/python -m pip install --quiet yasa==0.8.1
	@touch $@

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/runtime.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

$(VENV)/dev.installed: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[dev]'
	@touch $@ $(VENV)/runtime.installed
