# Every target sets up what it needs in .venv, at the versions in constraints.txt.
#   PYTHON       the Python to make .venv with; by default the first that is 3.11 or newer
#   TORCH_INDEX  a package index to take torch from, such as PyTorch's own for CPU builds
BIN := .venv/bin
# Most modules are never imported, so compiling them all would only slow the install.
INSTALL := $(BIN)/pip install --quiet --no-compile --constraint constraints.txt
CPU_INDEX := https://download.pytorch.org/whl/cpu

.PHONY: run test lint docs benchmark baselines leaderboard install install-all venv torch

run: install
	$(BIN)/glb-gym evaluate

test: install-all
	$(BIN)/pytest --numprocesses auto --maxprocesses 4

lint: install-all
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy

docs: install-all
	$(BIN)/python docs/site/build.py site

benchmark: install-all
	$(BIN)/python eval/speed.py

baselines: install
	$(BIN)/python eval/baselines.py

leaderboard: install
	$(BIN)/glb-gym benchmark --output results/leaderboard
	$(BIN)/python eval/leaderboard.py

# The stamps are read by a second make, since the venv target may have cleared them.
install install-all: venv
	@$(MAKE) --silent .venv/.$(subst install,installed,$@)

# Keep a .venv that works. Replace one that is half made, or whose Python is too old or gone.
venv:
	@if ! $(BIN)/python -c 'import pip, sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then \
	    python=$$(sh .ci/find-python $(if $(PYTHON),"$(PYTHON)")) || exit 1; \
	    echo "Making .venv with $$python"; \
	    "$$python" -m venv --clear .venv || { rm -rf .venv; exit 1; }; \
	fi

torch:
ifdef TORCH_INDEX
	$(INSTALL) --no-deps --index-url "$(TORCH_INDEX)" torch
else
	@if [ "$$(uname)" = Linux ] && ! $(BIN)/pip show --quiet torch 2>/dev/null; then \
	    echo "On Linux, torch's usual build brings several GB of CUDA, which glb-gym does not use."; \
	    echo "For the CPU build, press Ctrl-C and run make again with TORCH_INDEX=$(CPU_INDEX)"; \
	fi
endif

.venv/.installed: pyproject.toml constraints.txt
	@echo "Installing glb-gym in .venv"
	$(INSTALL) --editable .
	touch $@

.venv/.installed-all: pyproject.toml constraints.txt
	@$(MAKE) --silent torch
	@echo "Installing glb-gym with every extra in .venv"
	$(INSTALL) --editable ".[train,cluster,multiagent,offline,docs,dev]"
	touch $@ .venv/.installed
