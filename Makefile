PYTHON ?= python3
VENV ?= .venv
RUN := $(VENV)/bin/python
INSTALLED := $(VENV)/installed

.PHONY: install demo test lint docs notebooks refresh-notebooks benchmark study cholmod
.NOTPARALLEL:

demo: $(INSTALLED)/package
	$(RUN) examples/demo.py

install: $(INSTALLED)/extra-test $(INSTALLED)/extra-lint $(INSTALLED)/extra-docs

test: $(INSTALLED)/extra-test
	$(RUN) -m pytest --numprocesses=auto --dist=loadfile $(ARGS)

lint: $(INSTALLED)/extra-lint
	$(RUN) -m ruff check .
	$(RUN) -m ruff format --check .
	$(RUN) -m mypy apcreg

docs: $(INSTALLED)/extra-docs
	$(RUN) -m sphinx -W --keep-going -E -q -b html docs build/docs
	@echo "The manual is in build/docs/index.html"

notebooks: $(INSTALLED)/extra-docs
	$(RUN) scripts/run_notebooks.py

refresh-notebooks: $(INSTALLED)/extra-docs
	$(RUN) scripts/run_notebooks.py --refresh

benchmark: $(INSTALLED)/package
	$(RUN) -m benchmarks.speed $(ARGS)

study: $(INSTALLED)/package
	$(RUN) -m benchmarks.accuracy $(ARGS)

# Try again after installing SuiteSparse by hand.
cholmod: $(INSTALLED)/package
	sh scripts/install_cholmod.sh $(RUN)

$(INSTALLED)/package: setup.cfg
	$(RUN) -m pip --version >/dev/null 2>&1 || $(PYTHON) -m venv $(VENV)
	$(RUN) -m pip install --quiet --disable-pip-version-check --editable .
	sh scripts/install_cholmod.sh $(RUN)
	@mkdir -p $(INSTALLED) && touch $@

$(INSTALLED)/extra-%: $(INSTALLED)/package
	$(RUN) -m pip install --quiet --disable-pip-version-check --editable '.[$*]'
	@touch $@
