"""Asking SLURM whether it takes the jobs, and passing on what it says.

SLURM's plugin for Snakemake drops the reason for which a group of jobs was refused, and after some
errors it waits for ever. SLURM itself queues for ever a job that is over its partition's time
limit. All that gcbs needs of the plugin is in this file, and the cluster test exercises it.
"""

import re
import shlex
import subprocess
import sys
import threading
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from typing import Any

from snakemake.logging import logger
from snakemake_interface_common.exceptions import WorkflowError
from snakemake_interface_executor_plugins.executors.base import SubmittedJobInfo

from gcbs.workflow import internals

_PATIENCE = 60  # seconds for an answer. SLURM's commands give up by themselves well before that.
_PATIENCE_WITH_ACCOUNTS = 10  # seconds for the list of accounts, which the run can do without
# For a task whose retry SLURM would not take, the attempt whose resources it asks for instead.
_held_at: dict[str, int] = {}


def granted(task: str, attempt: int) -> int:
    """Return the attempt whose time and memory the task of this name is to ask for."""
    return min(attempt, _held_at.get(task, attempt))


def check_and_watch(workflow: Any) -> None:
    """End the process if SLURM would not run a job of the study, and else watch the submissions."""
    executor = Watched(internals.executor(workflow))
    logger.info("Asking SLURM whether it takes the jobs...")
    for job in _most_demanding(internals.submissions(workflow)):
        if refusal := executor.refusal(job):
            sys.exit(f"gcbs: {refusal}\nNothing was submitted. See docs/clusters.md.")
        internals.forget_resources(job)


class Watched:
    """The plugin's executor, three of whose methods this class wraps."""

    def __init__(self, executor: Any) -> None:
        self._executor = executor
        self._accounts: dict[str, str] = {}  # sbatch's option for each `slurm_account`
        self._plugin_account = executor.get_account_arg
        self._plugin_submit = executor.run_job
        self._plugin_print = executor.print_job_error
        executor.get_account_arg = self._account
        executor.run_job = self._submit
        executor.print_job_error = self._print_error

    def refusal(self, job: Any) -> str | None:
        """Return why SLURM would not run the job, or None if it would."""
        try:
            partition = self._executor.get_partition_arg(job)
            command = self._command(job, partition)
            trial = _ask(f"{command} --test-only --wrap=true")
            if trial.returncode:
                return f"SLURM refuses {_named(job)}.\n{trial.stderr.strip()}\nAsked by: {command}"
            return _over_time_limit(job, partition)
        except (WorkflowError, OSError, subprocess.TimeoutExpired) as error:
            return f"{_named(job)} cannot be submitted. {error}"
        except (ImportError, AttributeError, TypeError) as error:
            logger.warning(f"gcbs: this version of the SLURM plugin allows no trial: {error}")
            return None

    def _command(self, job: Any, partition: str) -> str:
        """Return the plugin's call of sbatch for the job, without what the job runs."""
        from snakemake_executor_plugin_slurm.submit_string import get_submit_command
        from snakemake_executor_plugin_slurm.utils import set_gres_string

        options = {
            "run_uuid": "gcbs_trial",
            "comment_str": "gcbs_trial",
            "slurm_logfile": "/dev/null",
            "workdir": None,
            "account": next(self._account(job)),
            "partition": partition,
        }
        settings = self._executor.workflow.executor_settings
        return get_submit_command(job, options, settings) + set_gres_string(job)

    def _account(self, job: Any) -> Iterator[str]:
        """Yield sbatch's option. Where the accounts cannot be listed, sbatch alone judges it."""
        named = str(job.resources.get("slurm_account") or "")
        if named not in self._accounts:
            try:
                option = _within(_PATIENCE_WITH_ACCOUNTS, lambda: next(self._plugin_account(job)))
            except (WorkflowError, OSError) as error:  # TimeoutError is one of the latter.
                if isinstance(error, WorkflowError) and "'sshare' reported" not in str(error):
                    raise
                logger.warning("gcbs: sacctmgr lists no accounts, so only sbatch checks yours.")
                option = f" -A {shlex.quote(named)}" if named else ""
            self._accounts[named] = option
        yield self._accounts[named]

    def _submit(self, job: Any) -> None:
        """Submit the job, in a thread of the plugin. No error may get lost there."""
        try:
            if job.attempt > 1 and internals.TURN in job.resources.keys():  # noqa: SIM118
                self._ask_for_no_more_than_fits(job)
            self._plugin_submit(job)
        except Exception as error:
            # For a group, the plugin's own handler fails while it handles the real error.
            cause = error.__context__ or error
            self._executor.report_job_error(SubmittedJobInfo(job), msg=f"{cause} ")

    def _ask_for_no_more_than_fits(self, job: Any) -> None:
        """A retry asks for more time and memory, but only as far as SLURM would grant them."""
        for attempt in range(job.attempt, 0, -1):
            for member in internals.members(job):
                _held_at[member.wildcards.get("task")] = attempt
            internals.forget_resources(job)
            if not self.refusal(job):
                return

    def _print_error(self, job_info: Any, msg: str | None = None, **details: Any) -> None:
        self._plugin_print(job_info, msg, **details)
        if msg and job_info.job.is_group():  # for which Snakemake prints `message: None`
            reason = msg.partition("sbatch call:")[0].strip()
            logger.error(f"gcbs: {_named(job_info.job)} failed. {reason}")


def _most_demanding(jobs: Iterable[Any]) -> list[Any]:
    """Return the jobs that ask for the most time or memory, among those that are otherwise alike.

    If SLURM takes these few it takes all, and a large study need not wait for thousands of trials.
    """
    alike = defaultdict(list)
    for job in jobs:
        rules = frozenset(member.rule.name for member in internals.members(job))
        alike[rules, job.threads].append(job)
    chosen = [
        max(own, key=lambda job: job.resources.get(resource) or 0)
        for own in alike.values()
        for resource in ("runtime", "mem_mb")
    ]
    return list(dict.fromkeys(chosen))


def _over_time_limit(job: Any, partition: str) -> str | None:
    """Return a refusal if the job asks for more time than its partition allows.

    The trial does not tell: by default SLURM accepts such a job, and then never starts it.
    """
    resources = job.resources
    if not (partition and resources.get("runtime")):
        return None
    named = filter(None, map(resources.get, ("cluster", "clusters", "slurm_cluster")))
    cluster = "".join(f" --clusters={shlex.quote(str(name))}" for name in named)
    listed = _ask(f"sinfo --noheader --format='%R %l'{partition}{cluster}").stdout
    rows = [line.split() for line in listed.splitlines()]
    limits = {row[0]: _minutes(row[1]) for row in rows if len(row) == 2 and ":" not in row[0]}
    if not limits or resources.runtime <= max(limits.values()):
        return None
    name = max(limits, key=limits.__getitem__)
    remedy = "Split the point with `batches`, set a shorter runtime with --set-resources"
    if len(internals.members(job)) > 1:
        remedy = "Lower group-components in the profile"
    return (
        f"{_named(job)} asks for {resources.runtime} minutes, and the time limit of the partition "
        f"{name} is {limits[name]:g} minutes, so SLURM would never start it (PartitionTimeLimit). "
        f"{remedy}, or choose another slurm_partition."
    )


def _minutes(limit: str) -> float:
    """Return a time limit as sinfo prints it, [[days-]hours:]minutes:seconds or a word."""
    if not (parts := re.fullmatch(r"(?:(?:(\d+)-)?(\d+):)?(\d+):(\d+)", limit)):
        return float("inf")
    days, hours, minutes, seconds = (int(part or 0) for part in parts.groups())
    return (24 * days + hours) * 60 + minutes + seconds / 60


def _named(job: Any) -> str:
    if (count := len(internals.members(job))) > 1:
        return f"the group {job.groupid} of {count} jobs"
    (member,) = internals.members(job)
    return f"the job of {', '.join(member.output) or member.rule.name}"


def _within(seconds: float, function: Callable[[], str]) -> str:
    """Return what the function does, or raise TimeoutError and leave it behind."""
    answer = Future[str]()

    def call() -> None:
        try:
            answer.set_result(function())
        except Exception as error:
            answer.set_exception(error)

    threading.Thread(target=call, daemon=True).start()
    return answer.result(seconds)


def _ask(command: str) -> "subprocess.CompletedProcess[str]":
    """Return the answer of a SLURM command. A shell runs it, as the plugin's own."""
    return subprocess.run(
        command,
        shell=True,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=_PATIENCE,
    )
