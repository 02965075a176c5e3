import os
import sys

from snakemake.utils import min_version

from gcbs.workflow import Jobs, Recipes, caption, open_study

min_version("9.27")

# Not a parameter of the rules, or a move to another environment would rerun them all.
os.environ["GCBS_PYTHON"] = sys.executable
study = open_study(workflow)


report: "../report/study.rst"


include: "compute.smk"
include: "tables.smk"
include: "figures.smk"
include: "claims.smk"
