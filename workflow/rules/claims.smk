rule claims:
    """Judge the paper's statements by the tables."""
    input:
        recipe=gcbs_run.recipe("claims"),
        sources=gcbs_run.sources("claims"),
    output:
        parquet="results/tables/{name}.parquet",
        csv=report(
            "results/tables/{name}.csv",
            caption="../report/table.rst",
            category="Tables",
            labels={"table": "{name}"},
        ),
        markdown="results/{name}.md",
        html=report(
            "results/{name}.html",
            caption="../report/claims.rst",
            category="Claims",
            labels={"verdicts": "{name}"},
        ),
    log:
        "results/logs/claims/{name}.log",
    wildcard_constraints:
        name=gcbs_run.names("claims"),
    localrule: True
    shell:
        command("claims {input.recipe:q}")
