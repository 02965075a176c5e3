figures = Recipes(study.figures)


rule figure:
    """Draw an entry's table."""
    input:
        recipe=figures.recipe,
        table=figures.inputs,
    output:
        pdf="results/figures/{name}.pdf",
        png=report(
            "results/figures/{name}.png",
            caption="../report/figure.rst",
            category="Figures",
            labels={"figure": "{name}"},
        ),
    log:
        "results/logs/figure/{name}.log",
    wildcard_constraints:
        name=figures.names,
    localrule: True
    conda:
        "../../envs/environment.yaml"
    params:
        caption=lambda wildcards: caption(study, wildcards.name),
        kind=lambda wildcards: study.entries[wildcards.name].kind,
    shell:
        GCBS_BUILD
