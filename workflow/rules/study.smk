from snakemake.utils import min_version

from gcbs.workflow.snakefile import Jobs, Recipes, caption, open_study

min_version("9.27")

study = open_study(workflow)


report: "../report/study.rst"


include: "compute.smk"
include: "tables.smk"
include: "figures.smk"
include: "claims.smk"
