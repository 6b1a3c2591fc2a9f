PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
STAMP := $(VENV)/.installed

.PHONY: demo test test-libraries lint install

demo: $(STAMP)
	@run=runs/demo-$$(date +%Y%m%d-%H%M%S) && \
	$(BIN)/hrsp train --settings demo --out $$run && \
	$(BIN)/hrsp evaluate --policies $$run,alp,myopic,ppo,value,generalist --episodes 100

test: $(STAMP)
	$(BIN)/pytest -q -n 2 --dist worksteal

# Their pins conflict, so each library gets an environment of its own on top of ours.
test-libraries: $(STAMP)
	set -e; for library in torchrl tianshou rl_zoo3 d3rlpy; do \
		own=build/libraries/$$library; $(BIN)/python -m venv $$own; \
		$(BIN)/python -c "import site; print(f'import site; site.addsitedir({site.getsitepackages()[0]!r})')" \
			> $$(echo $$own/lib/python*/site-packages)/shared.pth; \
		$$own/bin/pip install -q -c constraints.txt $$library; \
		$$own/bin/python -m pytest -q "tests/test_docs.py::test_recipe[$$library]"; \
	done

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
