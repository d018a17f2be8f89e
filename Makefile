# Each target sets up the virtual environment that it needs.
PYTHON ?= python3

.PHONY: demo test recipes lint clean

demo: .venv-demo/ready
	@.venv-demo/bin/python examples/simpy_inline.py

# Many tests start a fresh process, which should not have to compile the package again.
test: .venv/ready
	.venv/bin/python -m compileall -q skart_stream
	OMP_NUM_THREADS=1 .venv/bin/python -m pytest -q -n auto --dist worksteal

# The shared conftest.py needs the test extra, which the recipes do not.
recipes: .venv-recipes/ready
	OMP_NUM_THREADS=1 .venv-recipes/bin/python -m pytest -q --noconftest tests/recipes.py

lint: .venv/ready
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy

clean:
	rm -rf .venv .venv-demo .venv-recipes .hypothesis .mypy_cache .pytest_cache .ruff_cache

.venv/ready: EXTRAS = test,lint
.venv-demo/ready: EXTRAS = simpy,progress
.venv-recipes/ready: EXTRAS = recipes
.venv/ready .venv-demo/ready .venv-recipes/ready: pyproject.toml
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet --editable ".[$(EXTRAS)]"
	touch $@
