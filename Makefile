PYTHON ?= $(shell command -v python3.11 || command -v python3)
CORES ?= all
# Further arguments for snakemake, such as a target.
ARGS ?=
SNAKEMAKE = .venv/bin/snakemake --cores $(CORES) --rerun-incomplete --scheduler greedy

.PHONY: study quick report test test-slow test-examples test-cluster lint bench validate slurm schema

study: .venv/base.stamp
	$(SNAKEMAKE) $(ARGS)

quick: .venv/base.stamp
	$(SNAKEMAKE) $(ARGS) --configfile config/quick.yaml

report: study
	.venv/bin/snakemake $(ARGS) --report report.html

test: .venv/dev.stamp
	.venv/bin/pytest -n auto --maxprocesses 8 --dist loadgroup

test-slow: .venv/dev.stamp
	.venv/bin/pytest -n auto --maxprocesses 8 --dist loadgroup -m slow

test-examples: .venv/dev.stamp
	.venv/bin/pytest -n auto --maxprocesses 8 -m examples

test-cluster: .venv/dev.stamp slurm
	.venv/bin/pytest -m cluster

lint: .venv/dev.stamp
	.venv/bin/ruff check
	.venv/bin/ruff format --check
	.venv/bin/mypy
	PATH="$$PWD/.venv/bin:$$PATH" snakefmt --check Snakefile workflow
	.venv/bin/python -m tests.lint_rules

bench: .venv-peers/peers.stamp
	.venv-peers/bin/python -m benchmarks $(ARGS)

validate: .venv/base.stamp
	.venv/bin/python -m benchmarks.validate $(ARGS)

# The SLURM plugin slows every start of Snakemake, so it has an environment of its own.
slurm: .venv-slurm/slurm.stamp

schema: .venv/base.stamp
	.venv/bin/python -m gcbs.workflow.editors > workflow/schemas/config.schema.json

.PRECIOUS: %/base.stamp
%/base.stamp: envs/requirements.txt pyproject.toml
	"$(PYTHON)" -m venv $*
	$*/bin/python -m pip install --quiet --no-deps -r envs/requirements.txt
	$*/bin/python -m pip install --quiet --no-deps --no-build-isolation --editable .
	$*/bin/python -m compileall -q gcbs
	touch $@

.venv/dev.stamp: envs/dev.txt .venv/base.stamp
.venv-slurm/slurm.stamp: envs/slurm.txt .venv-slurm/base.stamp
.venv-peers/peers.stamp: envs/peers.txt .venv-peers/base.stamp
.venv/dev.stamp .venv-slurm/slurm.stamp .venv-peers/peers.stamp:
	$(@D)/bin/python -m pip install --quiet --no-deps -r $<
	touch $@
