"""What a study would run, what is done already, and roughly how long the rest takes."""

from typing import Any

from gcbs.outputs import cost
from gcbs.workflow import needs
from gcbs.workflow.study import Study


def plan(study: Study) -> dict[str, Any]:
    left = {task.path: task for task in study.to_run()}
    jobs = []
    for path, task in study.tasks.items():
        where = task.record.get("point") or {
            key: task.arguments[key] for key in ("N", "D", "theta")
        }
        state = {
            "done": path not in left,
            "cpu_seconds": round(cost.seconds(task), 2),
            "file": path,
        }
        parameters = {"parameters": dict(where["parameters"])} if "parameters" in where else {}
        jobs.append({"rule": task.rule, **where, **parameters, **state})
    return {
        "entries": list(study.entries),
        "jobs": jobs,
        "done": len(jobs) - len(left),
        "to_run": len(left),
        "submissions": needs.submissions(left.values()),
        "cpu_seconds": round(sum(needs.START_UP + cost.seconds(task) for task in left.values()), 1),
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
        further = {"duty": job.get("duty"), **job.get("parameters", {})}
        model = job.get("model", "")
        lines.append(
            f"{job['rule']:10} {model:25} {N:>6} {D:>8} {theta:>6} {A:>6} {Omega:>7}  {state}"
            + "".join(
                f"  {name} = {value:g}" for name, value in further.items() if value is not None
            )
        )
    lines.append(
        f"{len(summary['jobs'])} jobs for {len(summary['entries'])} entries: "
        f"{summary['done']} done, {summary['to_run']} to run "
        f"in an estimated {_duration(summary['cpu_seconds'])} of CPU time. "
        f"On a cluster that takes {summary['submissions']} submissions."
    )
    return "\n".join(lines)


def _duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.{int(seconds < 10)}f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"
