PYTHON ?= python3
DEV := .venvs/dev/bin
OCPP_PEER := tests/controller/devices/peer
# Tests start hundreds of processes, and without stored bytecode each would compile the source.
PYTEST := OPENBLAS_NUM_THREADS=1 PYTHONDONTWRITEBYTECODE= $(DEV)/pytest -q -n 3 --dist worksteal

.PHONY: demo test test-slow lint schemas pictures ocpp-peer clean

demo: .venvs/sim/ready
	.venvs/sim/bin/gridsim demo

test: .venvs/dev/ready
	$(PYTEST) -m "not slow"

# The long campaigns, and the first release against today's code. It needs git's history.
test-slow: .venvs/dev/ready
	$(PYTEST) -m slow

lint: .venvs/dev/ready
	$(DEV)/ruff check .
	$(DEV)/ruff format --check .
	$(DEV)/mypy
	$(DEV)/lint-imports

schemas: .venvs/dev/ready
	$(DEV)/python -m protocol.schemas docs/schemas

# The README's plot and screenshot. It needs Chromium.
pictures: .venvs/dev/ready
	$(DEV)/python docs/pictures/draw.py

# The independent charge point that the OCPP tests also run against. It needs node and npm.
ocpp-peer:
	cd $(OCPP_PEER) && npm install --no-package-lock --ignore-scripts --no-audit --no-fund

clean:
	rm -rf .venvs dist

# One environment for each extra in pyproject.toml.
.venvs/%/ready: pyproject.toml
	$(PYTHON) -m venv .venvs/$*
	.venvs/$*/bin/pip install --quiet --disable-pip-version-check --editable '.[$*]'
	touch $@
