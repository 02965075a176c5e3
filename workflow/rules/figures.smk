gcbs_figure = gcbs_rules.Recipes(study, "figure")


rule figure:
    """Draw an entry's table."""
    input:
        gcbs_figure.inputs,
    output:
        pdf="results/figures/{name}.pdf",
        png=report(
            "results/figures/{name}.png",
            caption="../report/figure.rst",
            category="Figures",
            labels=gcbs_figure.labelled("figure"),
        ),
    log:
        "results/logs/figure/{name}.log",
    wildcard_constraints:
        name=gcbs_figure.names,
    localrule: True
    params:
        recipe=gcbs_figure.spec,
        caption=gcbs_figure.caption,
    shell:
        gcbs_rules.command("figure {params.recipe:q}")
