gcbs_table = gcbs_rules.Recipes(study, "table")


rule table:
    """Gather an entry's results."""
    input:
        gcbs_table.inputs,
    output:
        parquet="results/tables/{name}.parquet",
        csv=report(
            "results/tables/{name}.csv",
            caption="../report/table.rst",
            category="Tables",
            labels=gcbs_table.labelled("table"),
        ),
    log:
        "results/logs/table/{name}.log",
    wildcard_constraints:
        name=gcbs_table.names,
    localrule: True
    params:
        recipe=gcbs_table.spec,
    shell:
        gcbs_rules.command("table {params.recipe:q}")
