"""What a study would run, what is done already, and roughly how long the rest takes."""

from pathlib import Path
from typing import Any

from gcbs.workflow.study import Study


def plan(study: Study) -> dict[str, Any]:
    jobs: list[dict[str, Any]] = [
        {
            "rule": task.rule,
            **(task.spec.get("point") or task.spec["parameters"]),
            "done": Path(path).exists(),
            "cpu_seconds": round(task.seconds, 1),
            "file": path,
        }
        for path, task in study.tasks.items()
    ]
    left = [job for job in jobs if not job["done"]]
    return {
        "entries": list(study.entries),
        "jobs": jobs,
        "done": len(jobs) - len(left),
        "to_run": len(left),
        "cpu_seconds": round(sum(job["cpu_seconds"] for job in left), 1),
    }


def as_text(summary: dict[str, Any]) -> str:
    lines = [
        f"{'rule':10} {'model':25} {'N':>6} {'D':>8} {'theta':>6} {'A':>6} {'Omega':>7}  state"
    ]
    for job in summary["jobs"]:
        N, D, theta, A, Omega = (
            f"{job[key]:g}" if key in job else "" for key in ("N", "D", "theta", "A", "Omega")
        )
        state = "done" if job["done"] else f"about {_duration(job['cpu_seconds'])}"
        model = job.get("model", "")
        lines.append(
            f"{job['rule']:10} {model:25} {N:>6} {D:>8} {theta:>6} {A:>6} {Omega:>7}  {state}"
        )
    lines.append(
        f"{len(summary['jobs'])} jobs for {len(summary['entries'])} entries: "
        f"{summary['done']} done, {summary['to_run']} to run "
        f"in an estimated {_duration(summary['cpu_seconds'])} of CPU time."
    )
    return "\n".join(lines)


def _duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"
