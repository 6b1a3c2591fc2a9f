PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
STAMP := $(VENV)/.installed

.PHONY: demo test lint install

demo: $(STAMP)
	@run=runs/demo-$$(date +%Y%m%d-%H%M%S) && \
	$(BIN)/hrsp train --settings demo --out $$run && \
	$(BIN)/hrsp evaluate --policies $$run,alp,myopic,ppo,value,generalist --episodes 100

test: $(STAMP)
	$(BIN)/pytest -q -n 2 --dist worksteal

# mypy does not follow package_dir, so it checks the tree as it is installed.
lint: $(STAMP)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build/typed
	$(BIN)/python -c "import setuptools; setuptools.setup()" -q build_py -d build/typed
	cd build/typed && $(abspath $(BIN))/mypy --config-file ../../pyproject.toml \
		--cache-dir ../../.mypy_cache -p hrsp_gym

install: $(STAMP)

$(STAMP): setup.cfg constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install -q -c constraints.txt -e ".[rl,dask,minari,pettingzoo,dev]"
	touch $@
