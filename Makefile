PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# The tested versions. `make install CONSTRAINTS=` takes the newest that pyproject.toml allows.
CONSTRAINTS ?= constraints.txt
# auto takes the build that suits NVIDIA's driver. Or name one: make install TORCH=cu126
TORCH = auto
# A mirror of PyTorch's package index.
TORCH_INDEX =
INSTALLED := $(VENV)/.installed$(if $(filter-out auto,$(TORCH)),-$(TORCH))
BENCHMARKS := capacity replay boxes forecast flow scheduler scheduler_gaps lstm iou extract memory \
	seek scheduler_modes sampling sampling_speed kills detectors yolo sam vehicles video_way views

.PHONY: run test test-slow lint bench install

# Hydra overrides go in ARGS: make run ARGS="profile=paper"
run: install
	$(BIN)/aoi run $(ARGS)

test: install
	$(BIN)/python -m pytest --numprocesses 2 --dist loadscope -m "not slow" $(ARGS)

test-slow: install
	$(BIN)/python -m pytest --numprocesses 2 --dist loadscope -m slow $(ARGS)

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: install
	@set -e; for name in $(BENCHMARKS); do echo "== $$name"; $(BIN)/python -m benchmarks.$$name; done

install: $(INSTALLED)

$(INSTALLED): pyproject.toml $(CONSTRAINTS)
	$(PYTHON) -m venv $(VENV)
	options=$$($(BIN)/python -m pipeline.models.devices.nvidia $(TORCH) $(VENV) $(CONSTRAINTS) --index=$(TORCH_INDEX)) && \
	$(BIN)/python -m pip install $$options --editable ".[detr,gym,dev]"
	rm -f $(VENV)/.installed-*
	touch $@ $(VENV)/.installed
