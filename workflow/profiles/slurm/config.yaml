# snakemake --profile workflow/profiles/slurm
# Each job asks for the memory, time and threads that its work needs, and for more on a retry.
executor: slurm
jobs: 200
retries: 2
keep-going: true
rerun-incomplete: true
scheduler: greedy
latency-wait: 60
# Short jobs are submitted in groups of so many. `gcbs plan` counts the submissions.
group-components: [histogram=25, simulate=25, solve=25]
# With sacct, Snakemake waits for ever if accounting is absent, or fails for a while.
slurm-status-command: squeue
# Tables and figures take seconds, and run where Snakemake does.
local-cores: 2

# Uncomment and fill in what your cluster asks for.
# default-resources:
#   slurm_account: my-account
#   slurm_partition: my-partition
