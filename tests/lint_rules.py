"""`snakemake --lint`, but for its wish for an environment in each rule: jobs use Snakemake's."""

import subprocess
import sys

done = subprocess.run([sys.executable, "-m", "snakemake", "--lint"], capture_output=True, text=True)
found = {line.strip() for line in done.stderr.splitlines() if line.startswith("    * ")}
if found != {"* Specify a conda environment or container for each rule.:"}:
    sys.exit(done.stderr)
