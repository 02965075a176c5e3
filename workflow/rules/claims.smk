gcbs_claims = gcbs_rules.Recipes(study, "claims")


rule claims:
    """Judge the paper's statements by the tables."""
    input:
        gcbs_claims.inputs,
    output:
        parquet="results/tables/{name}.parquet",
        csv=report(
            "results/tables/{name}.csv",
            caption="../report/table.rst",
            category="Tables",
            labels=gcbs_claims.labelled("table"),
        ),
        markdown="results/{name}.md",
        html=report(
            "results/{name}.html",
            caption="../report/claims.rst",
            category="Claims",
            labels=gcbs_claims.labelled("verdicts"),
        ),
    log:
        "results/logs/claims/{name}.log",
    wildcard_constraints:
        name=gcbs_claims.names,
    localrule: True
    params:
        recipe=gcbs_claims.spec,
    shell:
        gcbs_rules.command("claims {params.recipe:q}")
