rule figure:
    """Draw an entry's table."""
    input:
        recipe=gcbs_run.recipe("figure"),
        sources=gcbs_run.sources("figure"),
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
        name=gcbs_run.names("figure"),
    localrule: True
    params:
        caption=gcbs_run.caption,
    shell:
        command("figure {input.recipe:q}")
