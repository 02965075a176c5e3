from snakemake.utils import min_version

from gcbs.workflow.snakefile import Run

min_version("9.27")

gcbs_run = Run(workflow, ancient)
study = gcbs_run.study
# Jobs run in Snakemake's own environment. -P keeps the study's folder off Python's path.
GCBS = '"$GCBS_PYTHON" -P -m gcbs.workflow'
# Both streams are appended to the log, and warnings show on the terminal too.
LOGGED = " 2>&1 >>{log:q} | tee -a {log:q} >&2"


report: "../report/study.rst"


include: "compute.smk"
include: "tables.smk"
include: "figures.smk"
include: "claims.smk"
