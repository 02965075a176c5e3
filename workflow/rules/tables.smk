rule table:
    """Gather an entry's results."""
    input:
        recipe=gcbs_run.recipe("table"),
        sources=gcbs_run.sources("table"),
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
        name=gcbs_run.names("table"),
    localrule: True
    shell:
        command("table {input.recipe:q}")
