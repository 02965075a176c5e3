verdicts = Recipes({study.config.claims: study.claims})


rule claims:
    """Judge the paper's statements by the tables."""
    input:
        recipe=verdicts.recipe,
        tables=verdicts.inputs,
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
        name=verdicts.names,
    localrule: True
    conda:
        "../../envs/environment.yaml"
    shell:
        GCBS_BUILD
