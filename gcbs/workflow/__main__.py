"""What the rules run: `python -m gcbs.workflow compute …`, or `table`, `figure` or `claims`."""

import json
import sys
from pathlib import Path

from gcbs import process


def _run(action: str, *arguments: str) -> None:
    # Each imports only what it needs, since most jobs are over in under a second.
    if action == "compute":
        from gcbs.workflow import jobs

        task, output, threads, *histogram = arguments
        jobs.run(json.loads(task), Path(output), int(threads), *map(Path, histogram))
    else:
        from gcbs.workflow import build, handover

        number, name, key = arguments
        build.run(handover.receive(int(number)), action, name, key)


process.prepare()
raise SystemExit(process.exit_status(lambda: _run(*sys.argv[1:])))
