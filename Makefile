PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/pip install --quiet --disable-pip-version-check --constraint constraints.txt
ARCH ?= $(shell dpkg --print-architecture)
ROLE ?= agent
AS_ROOT = $(if $(filter 0,$(shell id -u)),,sudo --preserve-env)

.PHONY: help demo test test-lowest test-package lint format deb virtual-cabinet docs outputs benchmarks-env constraints clean

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / {printf "%-16s %s\n", $$1, $$2}' $(MAKEFILE_LIST)

demo: $(VENV)/.center ## Run a broker, a center and several agents on real counts
	@$(BIN)/edgefc demo

test: $(VENV)/.dev ## Run the tests; ARGS goes to pytest
	$(BIN)/pytest --numprocesses 3 --dist worksteal $(ARGS)

test-lowest: $(VENV)-lowest/.dev ## Run the tests on the lowest versions that pyproject.toml allows
	$(VENV)-lowest/bin/pytest --numprocesses 3 --dist worksteal $(ARGS)

test-package: $(VENV)/.dev ## Install, upgrade and remove the package in a throwaway Debian; uses sudo
	$(AS_ROOT) deploy/debian/check.sh $(abspath $(BIN))/edgefc

deb: ## Build dist/*.deb; ARCH is amd64 or arm64, and ROLE=center makes the office's
	PYTHON=$(PYTHON) deploy/debian/build.sh $(ROLE) $(ARCH)

virtual-cabinet: dist/debian-arm64/.whole $(VENV)/.dev ## Install the arm64 package under QEMU, and cut its power 20 times
	$(MAKE) deb ARCH=arm64 ROLE=agent
	unshare --map-root-user --net $(BIN)/python -m benchmarks.virtual_cabinet \
	  $(<D) dist/edgefc_*_arm64.deb $(ARGS)

lint: $(VENV)/.dev ## Run ruff, mypy and import-linter
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

format: $(VENV)/.dev ## Format the code, and fix what ruff can
	$(BIN)/ruff format .
	$(BIN)/ruff check --fix .

benchmarks-env: $(VENV)-benchmarks/.peers ## Install the peers that benchmarks run beside edgefc

docs: $(VENV)/.dev ## Write the reference pages that are made from the code
	$(BIN)/python -m edgefc.cli.reference > docs/commands.md
	$(BIN)/python -m edgefc.protocol.asyncapi > docs/asyncapi.yaml

outputs: $(VENV)/.dev ## Rerun the manual's examples, and write in what they print; ARGS names pages
	$(BIN)/python -m tests.support.manual $(ARGS)

constraints: $(VENV)/.dev ## Pin the versions that are installed now
	$(BIN)/pip freeze --exclude-editable > constraints.txt

clean: ## Remove the environment and the caches
	rm -rf $(VENV) $(VENV)-* dist .*_cache .hypothesis

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.center: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing edgefc into $(VENV)" >&2
	@$(INSTALL) --editable '.[center]'
	@touch $@

$(VENV)/.dev: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) --editable '.[center,devices,cluster,dev]'
	@touch $@ $(VENV)/.center

dist/debian-arm64/.whole: benchmarks/virtual_cabinet/debian.py | $(VENV)/.dev
	rm -rf $(@D)
	$(BIN)/python -m benchmarks.virtual_cabinet.debian $(@D)
	@touch $@

# The tools for testing have no lower bounds, so they come afterwards, at their newest.
$(VENV)-lowest/.dev: pyproject.toml
	$(PYTHON) -m venv --clear $(@D)
	$(@D)/bin/pip install --quiet --disable-pip-version-check uv
	$(@D)/bin/uv pip compile --quiet --python $(@D) --resolution lowest-direct --only-binary :all: \
	  --extra center --extra devices --extra cluster --output-file $(@D)/lowest.txt pyproject.toml
	$(@D)/bin/uv pip install --quiet --python $(@D) --constraint $(@D)/lowest.txt \
	  --editable '.[center,devices,cluster,dev]'
	@touch $@

# The peers bring pandas and PyTorch, so they are kept out of the environment that tests use.
$(VENV)-benchmarks/.peers: pyproject.toml benchmarks/requirements.txt
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install --quiet --editable '.[center,cluster]' --requirement benchmarks/requirements.txt
	@touch $@
