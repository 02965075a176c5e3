import sys

from snakemake.utils import min_version

from gcbs.workflow import Jobs, Recipes, caption, open_study

min_version("9.27")

PYTHON = sys.executable
study = open_study(workflow.config_settings)


report: "../report/study.rst"


include: "compute.smk"
include: "tables.smk"
include: "figures.smk"
include: "claims.smk"
