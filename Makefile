PYTHON ?= python3
VENV := .venv
export PATH := $(CURDIR)/$(VENV)/bin:$(PATH)

.PHONY: setup test test-lowest lint status reproduce docs lab benchmark requirements

setup: $(VENV)/installed

# uv installs several times faster than pip, but does not read pip's configuration (mirrors,
# certificates), so pip takes over when uv cannot reach an index.
$(VENV)/installed: requirements.txt pyproject.toml
	test -x $(VENV)/bin/python || $(PYTHON) -m venv $(VENV)
	$(VENV)/bin/python -m pip install --quiet uv
	$(VENV)/bin/uv pip install --quiet --python $(VENV)/bin/python --compile-bytecode -r requirements.txt \
		|| $(VENV)/bin/python -m pip install --quiet -r requirements.txt
	$(VENV)/bin/python -m pip install --quiet --no-deps --editable .
	touch $@

test: setup
	$(VENV)/bin/pytest

test-lowest: setup
	$(VENV)/bin/uv venv --quiet --clear --python $(VENV)/bin/python build/lowest
	$(VENV)/bin/uv pip install --quiet --python build/lowest --resolution lowest-direct \
		--all-extras -r pyproject.toml --editable .
	PATH="$(CURDIR)/build/lowest/bin:$$PATH" dvc status
	PATH="$(CURDIR)/build/lowest/bin:$$PATH" pytest

lint: setup
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy
	$(VENV)/bin/lint-imports --no-cache

# Only the first stage knows which others an edit of the code touches, so it runs before DVC is asked.
status: setup
	$(VENV)/bin/dvc repro --quiet code
	$(VENV)/bin/dvc status

reproduce: setup
	$(VENV)/bin/dvc repro

docs: reproduce
	$(VENV)/bin/python -m pvlab.pipeline.site

# Left alone, JupyterLab would show notebooks/ only, and drop an upload of over 10 MB without a word.
# Its limit is set one megabyte above the panel's, which leaves room for the files' names.
UPLOAD_MB ?= 500
lab: setup
	$(VENV)/bin/dvc repro measured || echo "Without the example curves, the panel starts with no file open."
	PVLAB_UPLOAD_MB=$(UPLOAD_MB) $(VENV)/bin/jupyter lab --ServerApp.root_dir=. \
		--ServerApp.tornado_settings='{"websocket_max_message_size": $(UPLOAD_MB)999999}' \
		$(LAB_FLAGS) notebooks/00_workbench.ipynb

benchmark: setup
	$(VENV)/bin/python -m benchmarks

requirements: setup
	$(VENV)/bin/uv pip compile --quiet --universal --python-version 3.11 --all-extras \
		--no-header --no-annotate pyproject.toml -o requirements.txt
