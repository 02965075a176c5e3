# A job is a pack of tasks that lack their results, which it writes to results/store/RULE/.
# A result's name holds a hash of its parameters and code, so it is never out of date.


rule histogram:
    """Measure U^(N) at some (N, D)."""
    output:
        "results/store/packs/histogram/{pack}.done",
    log:
        "results/logs/histogram/{pack}.log",
    wildcard_constraints:
        pack=gcbs_run.pack_names("histogram"),
    threads: gcbs_run.threads("histogram")
    resources:
        mem_mb=gcbs_run.mem_mb("histogram"),
        runtime=gcbs_run.minutes("histogram"),
    params:
        pack="results/store/packs/histogram/{pack}.json",
    shell:
        command("compute {params.pack:q} {threads}")


rule simulate:
    """Sample batches of realizations."""
    input:
        histograms=gcbs_run.after("simulate"),
    output:
        "results/store/packs/simulate/{pack}.done",
    log:
        "results/logs/simulate/{pack}.log",
    wildcard_constraints:
        pack=gcbs_run.pack_names("simulate"),
    threads: gcbs_run.threads("simulate")
    resources:
        mem_mb=gcbs_run.mem_mb("simulate"),
        runtime=gcbs_run.minutes("simulate"),
    params:
        pack="results/store/packs/simulate/{pack}.json",
    shell:
        command("compute {params.pack:q} {threads}")


rule solve:
    """Solve points without sampling."""
    output:
        "results/store/packs/solve/{pack}.done",
    log:
        "results/logs/solve/{pack}.log",
    wildcard_constraints:
        pack=gcbs_run.pack_names("solve"),
    threads: gcbs_run.threads("solve")
    resources:
        mem_mb=gcbs_run.mem_mb("solve"),
        runtime=gcbs_run.minutes("solve"),
    params:
        pack="results/store/packs/solve/{pack}.json",
    shell:
        command("compute {params.pack:q} {threads}")
