from snakemake.utils import min_version

from gcbs.workflow.loading import import_rules_code

min_version("9.27")

gcbs_rules = import_rules_code(workflow)
study = gcbs_rules.Run(workflow, config)


envvars:
    *study.variables,


resource_scopes:
    gcbs_turn="local",


report: "../report/study.rst"


include: "compute.smk"
include: "tables.smk"
include: "figures.smk"
include: "claims.smk"
