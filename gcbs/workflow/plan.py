"""What a study would run, what is done already, and roughly how long the rest takes."""

import contextlib
from collections.abc import Sequence
from typing import Any

from gcbs.outputs import cost
from gcbs.outputs.task import Task
from gcbs.workflow import needs
from gcbs.workflow.finding import Found


def plan(studies: Sequence[Found]) -> dict[str, Any]:
    """Return the jobs of the studies, and their totals. A Snakefile with modules has several."""
    jobs = []
    seconds = 0.0
    submissions = 0
    for study, folder, _ in studies:
        with contextlib.chdir(folder):
            left = {task.path: task for task in study.to_run()}
            failed = study.failed(left.values())
        for path, task in study.tasks.items():
            jobs.append(_job(task, path not in left, str(study.on_disk(path))))
        seconds += sum(needs.START_UP + cost.seconds(task) for task in left.values())
        submissions += needs.submissions(left.values(), failed)
    done = sum(job["done"] for job in jobs)
    return {
        "sources": list(dict.fromkeys(name for found in studies for name in found.sources)),
        "entries": [name for found in studies for name in found.study.entries],
        "jobs": jobs,
        "done": done,
        "to_run": len(jobs) - done,
        "submissions": submissions,
        "cpu_seconds": round(seconds, 1),
    }


def _job(task: Task, done: bool, file: str) -> dict[str, Any]:
    """Return what the plan says of one task."""
    where = task.record.get("point") or {key: task.arguments[key] for key in ("N", "D", "theta")}
    parameters = {"parameters": dict(where["parameters"])} if "parameters" in where else {}
    state = {
        "done": done,
        "cpu_seconds": round(cost.seconds(task), 2),
        "may_take_far_longer": cost.longest(task) > cost.seconds(task),
        "file": file,
    }
    return {"rule": task.rule, **where, **parameters, **state}


def as_text(summary: dict[str, Any]) -> str:
    lines = [
        f"{'rule':10} {'model':25} {'N':>6} {'D':>8} {'theta':>6} {'A':>6} {'Omega':>7}  state"
    ]
    for job in summary["jobs"]:
        N, D, theta, A, Omega = (
            f"{job[key]:g}" if key in job else "" for key in ("N", "D", "theta", "A", "Omega")
        )
        state = "done" if job["done"] else f"about {_duration(job['cpu_seconds'])}"
        if job["may_take_far_longer"] and not job["done"]:
            state += " or far longer"
        further = {"duty": job.get("duty"), **job.get("parameters", {})}
        model = job.get("model", "")
        lines.append(
            f"{job['rule']:10} {model:25} {N:>6} {D:>8} {theta:>6} {A:>6} {Omega:>7}  {state}"
            + "".join(
                f"  {name} = {value:g}" for name, value in further.items() if value is not None
            )
        )
    if unsure := sum(job["may_take_far_longer"] and not job["done"] for job in summary["jobs"]):
        lines.append(
            f"{unsure} jobs may take far longer: their barriers cannot be estimated, as with "
            "several variables or another observable than S."
        )
    lines.append(
        f"{len(summary['jobs'])} jobs for {len(summary['entries'])} entries: "
        f"{summary['done']} done, {summary['to_run']} to run "
        f"in an estimated {_duration(summary['cpu_seconds'])} of CPU time. "
        f"On a cluster that takes {summary['submissions']} submissions. "
        f"The settings are from {' and '.join(summary['sources'])}."
    )
    return "\n".join(lines)


def _duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.{int(seconds < 10)}f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"
