"""What the rules run: `python -m gcbs.workflow compute PACK THREADS`, or `… table RECIPE`."""

import sys
from pathlib import Path

from gcbs import process


def _run(action: str, file: str, threads: str = "1") -> None:
    if action == "compute":
        from gcbs.workflow import jobs

        jobs.run_pack(Path(file), int(threads))
    else:
        from gcbs.workflow import build

        build.run(action, Path(file))


process.prepare()
raise SystemExit(process.exit_status(lambda: _run(*sys.argv[1:])))
