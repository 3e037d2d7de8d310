# Python 3.10 to 3.14 and make are all that `make demo` and `make test` need.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile
# On all cores, where pip would use one.
BYTECODE := $(BIN)/python -m compileall -qq -j 0 -x /tests/ $(VENV)/lib || true

# Where rclpy comes from: a sourced ROS, the wheels (x86-64 Linux), or nowhere.
ifneq ($(ROS_DISTRO),)
ROS := sourced
VENV_FLAGS := --system-site-packages
else ifeq ($(shell uname -sm),Linux x86_64)
ROS := wheels
ROS_REQUIREMENTS := requirements/ros.txt
else
ROS := none
endif

# A demo must never drive a real robot on the same network.
ISOLATED := env -u ROS_STATIC_PEERS -u ROS_DISCOVERY_SERVER \
	ROS_AUTOMATIC_DISCOVERY_RANGE=LOCALHOST ROS_DOMAIN_ID=$$((60 + $$$$ % 20)) \
	$(if $(filter humble,$(ROS_DISTRO)),ROS_LOCALHOST_ONLY=1)

.PHONY: demo test test-arm lint bench docs pins

demo: $(VENV)/.ready-$(ROS)
ifeq ($(ROS),none)
	@echo "ROS 2 is not sourced and has no wheels for this computer: running without it."
	@$(BIN)/nmpc simulate summit_avoidance
else
	@$(ISOLATED) $(BIN)/nmpc launch summit_avoidance
endif

test: lint
	$(BIN)/python -m pytest -n 2 --dist worksteal $(ARGS)

# Emulated, so it shows correctness and not speed. Needs Debian and its qemu-user-static.
ARM_TESTS ?= test/core/solvers/test_sqp_and_rti.py test/control/pilot/test_pilot.py::test_the_example_arrives
test-arm: .venv-arm/.ready
	.venv-arm/python -m pytest $(ARM_TESTS) $(ARGS)

lint: $(VENV)/.ready-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/python -m mypy

bench: $(VENV)/.ready-dev .venv-acados/.ready
	$(BIN)/python -m benchmarks $(ARGS)

docs: $(VENV)/.ready-$(ROS)
	$(BIN)/python docs/parameters.py

# Built afresh when the pins or the source of ROS change: the wheels must not sit over a real ROS.
$(VENV)/.ready-$(ROS): requirements/core.txt $(ROS_REQUIREMENTS) setup.py
	@$(PYTHON) -c 'import sys; (3, 10) <= sys.version_info < (3, 15) or \
		sys.exit("Python 3.10 to 3.14 is needed: try make PYTHON=python3.12")'
	@echo "Installing the pinned packages into $(VENV) (ROS 2: $(ROS))"
	@$(PYTHON) -m venv --clear $(VENV_FLAGS) $(VENV)
	@$(PIP) -r requirements/core.txt $(addprefix -r ,$(ROS_REQUIREMENTS))
	@$(PIP) --no-deps --editable .
	@$(BYTECODE)
	@touch $@

$(VENV)/.ready-dev: $(VENV)/.ready-$(ROS) requirements/dev.txt
	@$(PIP) -r requirements/dev.txt
	@$(BYTECODE)
	@touch $@

.venv-arm/.ready: test/arm/install.sh requirements/core.txt requirements/dev.txt
	PYTHON=$(PYTHON) $< .venv-arm
	@touch $@

# acados comes with a CasADi of its own, built for Python 3.12.
ACADOS_PYTHON ?= python3.12
.venv-acados/.ready: requirements/acados.txt
	$(ACADOS_PYTHON) -m venv --clear .venv-acados
	.venv-acados/bin/python -m pip install --quiet -r $<
	@touch $@

# Needs uv.
pins:
	uv pip compile --quiet --no-header --no-annotate --universal --python-version 3.10 \
		requirements/core.in -o requirements/core.txt
	uv pip compile --quiet --no-header --no-annotate --universal --python-version 3.10 \
		requirements/dev.in -c requirements/core.txt -o requirements/dev.txt
