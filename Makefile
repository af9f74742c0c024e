PYTHON ?= python3
BIN := .venv/bin
TORCH := torch==2.13.0

.PHONY: run test test-all lint bench bench-learning scorecard environments install

run: install
	$(BIN)/esrlab compare fishwood --episodes 1000 --seeds 5 \
		--agent graph-mcts --agent nlu-mcts --agent dmcts --agent eupg --agent c51

test: install
	$(BIN)/pytest -n 2 --dist worksteal -m "not slow" $(ARGS)

test-all: install
	$(BIN)/pytest -n 2 --dist worksteal $(ARGS)

# mypy needs the five folders to sit in one named esrlab.
lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/python .ci/check_imports.py
	root="$$(mktemp -d)" && trap 'rm -r "$$root"' EXIT && ln -s "$(CURDIR)" "$$root/esrlab" && cd "$$root" && \
		"$(CURDIR)/$(BIN)/mypy" --config-file esrlab/pyproject.toml --cache-dir "$(CURDIR)/.mypy_cache" \
		esrlab/core esrlab/envs esrlab/agents esrlab/trainers esrlab/experiments

bench: install .venv-peers/installed
	$(BIN)/python benchmarks/speed.py --peers .venv-peers/bin/python $(ARGS)

bench-learning: install .venv-peers/installed
	$(BIN)/python benchmarks/learning.py --peers .venv-peers/bin/python $(ARGS)

scorecard: install
	$(BIN)/python benchmarks/scorecard.py $(ARGS)

environments: .venv-environments/installed
	.venv-environments/bin/python benchmarks/environments/survey.py $(ARGS)

install: .venv/installed

.venv/installed: setup.cfg
	$(PYTHON) -m venv .venv
	$(BIN)/pip install $(TORCH)
	$(BIN)/pip install --editable ".[mo,cluster,tune,sb3,onnx,dev]"
	touch $@

.venv-peers/installed: benchmarks/peers/requirements.txt
	$(PYTHON) -m venv .venv-peers
	.venv-peers/bin/pip install $(TORCH)
	.venv-peers/bin/pip install --requirement $<
	touch $@

.venv-environments/installed: setup.cfg benchmarks/environments/requirements.txt
	$(PYTHON) -m venv .venv-environments
	.venv-environments/bin/pip install $(TORCH)
	.venv-environments/bin/pip install --editable . --requirement benchmarks/environments/requirements.txt
	touch $@
