tables = Recipes(study.tables)
GCBS_BUILD = '"$GCBS_PYTHON" -m gcbs _build {input.recipe:q} 2>&1 | tee {log:q} >&2'


rule table:
    """Gather an entry's results."""
    input:
        recipe=tables.recipe,
        results=tables.inputs,
    output:
        parquet="results/tables/{name}.parquet",
        csv=report(
            "results/tables/{name}.csv",
            caption="../report/table.rst",
            category="Tables",
            labels={"table": "{name}"},
        ),
    log:
        "results/logs/table/{name}.log",
    wildcard_constraints:
        name=tables.names,
    localrule: True
    conda:
        "../../envs/environment.yaml"
    shell:
        GCBS_BUILD
