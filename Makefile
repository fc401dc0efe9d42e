PYTHON ?= python3
DEV := .venvs/dev/bin

.PHONY: demo test lint schemas clean

demo: .venvs/sim/ready
	.venvs/sim/bin/gridsim demo

test: .venvs/dev/ready
	$(DEV)/pytest -q -n 2

lint: .venvs/dev/ready
	$(DEV)/ruff check .
	$(DEV)/ruff format --check .
	$(DEV)/mypy
	$(DEV)/lint-imports

schemas: .venvs/dev/ready
	$(DEV)/python -m protocol.schemas docs/schemas

clean:
	rm -rf .venvs dist

# One environment for each extra in pyproject.toml.
.venvs/%/ready: pyproject.toml
	$(PYTHON) -m venv .venvs/$*
	.venvs/$*/bin/pip install --quiet --disable-pip-version-check --editable '.[$*]'
	touch $@
