PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
STAMP := $(VENV)/.installed
# The versions that are installed. `make lock` renews all but torch, which changes only here.
VERSIONS ?= constraints.txt
TORCH := torch==2.13.0

.PHONY: demo test test-newest test-oldest test-libraries lock tree docs lint install

demo: $(STAMP)
	@run=runs/demo-$$(date +%Y%m%d-%H%M%S) && \
	$(BIN)/hrsp train --settings demo --out $$run && \
	$(BIN)/hrsp evaluate --policies $$run,generalist-v2,alp-load,alp,myopic --episodes 100 && \
	printf '\n%s\n' "Next, score it on the suite: $(BIN)/hrsp suite --quick --policies $$run" && \
	echo "Or write your own agent, with docs/tutorial.md."

test: $(STAMP)
	$(BIN)/python -m compileall -q hrsp_gym agents baselines scripts examples
	$(BIN)/python tests/warm_up.py
	$(BIN)/pytest -q -n 2 --dist worksteal

test-newest:
	rm -rf build/newest
	HRSP_CACHE_DIR=$(abspath build/newest/cache) $(MAKE) test VENV=build/newest VERSIONS=/dev/null

test-oldest: build/oldest.txt
	rm -rf build/oldest
	HRSP_CACHE_DIR=$(abspath build/oldest/cache) $(MAKE) test VENV=build/oldest VERSIONS=$<

# Each "name>=version" of setup.cfg as "name==version", up to the tools of development.
build/oldest.txt: setup.cfg
	mkdir -p build
	sed -nE '/^dev =/q; s/^ +([a-z0-9-]+)(\[.*\])?>=([0-9.]+).*/\1==\3/p' $< > $@

lock:
	$(PYTHON) -m venv build/lock
	build/lock/bin/pip install -q --upgrade uv
	echo $(TORCH) | build/lock/bin/uv pip compile setup.cfg --quiet --constraints - --all-extras \
		--universal --python-version 3.11 --upgrade --no-annotate \
		--custom-compile-command "make lock" --output-file constraints.txt

# Their pins conflict, so each library gets an environment of its own on top of ours.
test-libraries: $(STAMP)
	set -e; for library in torchrl tianshou rl_zoo3 d3rlpy mo_gymnasium; do \
		own=build/libraries/$$library; $(BIN)/python -m venv $$own; \
		$(BIN)/python -c "import site; print(f'import site; site.addsitedir({site.getsitepackages()[0]!r})')" \
			> $$(echo $$own/lib/python*/site-packages)/shared.pth; \
		$$own/bin/pip install -q $(TORCH) $$library; \
		$$own/bin/python -m pytest -q "tests/test_docs.py::test_recipe[$$library]"; \
	done

# mypy, import-linter and mkdocstrings do not follow package_dir; they read the tree as installed.
tree: $(STAMP)
	rm -rf build/typed
	$(BIN)/python -c "import setuptools; setuptools.setup()" -q build_py -d build/typed

docs: tree
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict
	@echo "To read and search it: $(PYTHON) -m http.server -b 127.0.0.1 -d build/site"

lint: tree
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	cd build/typed && $(abspath $(BIN))/mypy --config-file ../../pyproject.toml \
		--cache-dir ../../.mypy_cache -p hrsp_gym
	cd build/typed && $(abspath $(BIN))/lint-imports --no-cache --config ../../pyproject.toml

install: $(STAMP)

# Without isolation, the setuptools that builds the package is the locked one too.
$(STAMP): setup.cfg $(VERSIONS)
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install -q -c $(VERSIONS) "setuptools>=70.1"
	$(BIN)/pip install -q -c $(VERSIONS) --no-build-isolation -e ".[rl,dask,minari,pettingzoo,dev]"
	touch $@
