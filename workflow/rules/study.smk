from snakemake.utils import min_version

from gcbs.workflow.snakefile import Run, command

min_version("9.27")

gcbs_run = Run(workflow, ancient)
study = gcbs_run.study


report: "../report/study.rst"


include: "compute.smk"
include: "tables.smk"
include: "figures.smk"
include: "claims.smk"
