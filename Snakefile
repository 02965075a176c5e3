"""Stochastic resonance in globally coupled bistable systems. See README.md."""

import sys

from snakemake.utils import min_version

from gcbs.workflow import Jobs, Recipes, caption, open_study

min_version("9.27")

PYTHON = sys.executable
study = open_study(workflow.config_settings)



report: "workflow/report/study.rst"


include: "workflow/rules/compute.smk"
include: "workflow/rules/tables.smk"
include: "workflow/rules/figures.smk"
include: "workflow/rules/claims.smk"


rule all:
    default_target: True
    input:
        study.targets,
