# A job for each task. The name of its result shows the model, N and D, and ends in a hash of all
# its settings and of its code. So a result is never out of date, and other settings get other files.
gcbs_histogram = gcbs_rules.Tasks(study, "histogram")
gcbs_simulate = gcbs_rules.Tasks(study, "simulate")
gcbs_solve = gcbs_rules.Tasks(study, "solve")


rule histogram:
    """Measure U^(N) at one (N, D)."""
    input:
        gcbs_histogram.inputs,
    output:
        result="results/store/histogram/{task}.npz",
    log:
        "results/logs/histogram/{task}.log",
    group:
        gcbs_histogram.group
    threads: gcbs_histogram.threads
    resources:
        mem_mb=gcbs_histogram.mem_mb,
        runtime=gcbs_histogram.runtime,
        gcbs_turn=1,
    params:
        task=gcbs_histogram.spec,
        on_failure=gcbs_histogram.on_failure,
        time_limit=gcbs_histogram.time_limit,
    shell:
        gcbs_rules.COMPUTE


rule simulate:
    """Sample one batch of realizations of one point."""
    input:
        gcbs_simulate.inputs,
    output:
        result="results/store/simulate/{task}.npz",
    log:
        "results/logs/simulate/{task}.log",
    group:
        gcbs_simulate.group
    threads: gcbs_simulate.threads
    resources:
        mem_mb=gcbs_simulate.mem_mb,
        runtime=gcbs_simulate.runtime,
        gcbs_turn=1,
    params:
        task=gcbs_simulate.spec,
        on_failure=gcbs_simulate.on_failure,
        time_limit=gcbs_simulate.time_limit,
    shell:
        gcbs_rules.COMPUTE


rule solve:
    """Solve one point without sampling."""
    input:
        gcbs_solve.inputs,
    output:
        result="results/store/solve/{task}.npz",
    log:
        "results/logs/solve/{task}.log",
    group:
        gcbs_solve.group
    threads: gcbs_solve.threads
    resources:
        mem_mb=gcbs_solve.mem_mb,
        runtime=gcbs_solve.runtime,
        gcbs_turn=1,
    params:
        task=gcbs_solve.spec,
        on_failure=gcbs_solve.on_failure,
        time_limit=gcbs_solve.time_limit,
    shell:
        gcbs_rules.COMPUTE
