# A result's name holds a hash of its parameters and code, so it is never out of date.
histogram_jobs = Jobs(study, "histogram")
simulate_jobs = Jobs(study, "simulate")
solve_jobs = Jobs(study, "solve")
GCBS_JOB = (
    '"$GCBS_PYTHON" -m gcbs _job {params.spec:q} {output.result:q} {threads} '
    "2>&1 >{log:q} | tee -a {log:q} >&2"
)


rule histogram:
    """Measure U^(N) at one (N, D)."""
    output:
        result="results/store/histogram/{task}.npz",
    log:
        "results/logs/histogram/{task}.log",
    conda:
        "../../envs/environment.yaml"
    threads: histogram_jobs.threads
    resources:
        mem_mb=histogram_jobs.mem_mb,
        runtime=histogram_jobs.minutes,
    params:
        spec=histogram_jobs.spec,
    shell:
        GCBS_JOB


rule simulate:
    """Sample one batch of realizations of one point."""
    input:
        # Not ancient(): if the histogram ran again, Snakemake would skip all that follows it.
        histogram=simulate_jobs.histogram,
    output:
        result="results/store/simulate/{task}.npz",
    log:
        "results/logs/simulate/{task}.log",
    conda:
        "../../envs/environment.yaml"
    threads: simulate_jobs.threads
    resources:
        mem_mb=simulate_jobs.mem_mb,
        runtime=simulate_jobs.minutes,
    params:
        spec=simulate_jobs.spec,
    shell:
        GCBS_JOB


rule solve:
    """Solve one point without sampling."""
    output:
        result="results/store/solve/{task}.npz",
    log:
        "results/logs/solve/{task}.log",
    conda:
        "../../envs/environment.yaml"
    threads: solve_jobs.threads
    resources:
        mem_mb=solve_jobs.mem_mb,
        runtime=solve_jobs.minutes,
    params:
        spec=solve_jobs.spec,
    shell:
        GCBS_JOB
