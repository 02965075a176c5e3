"""The command line. Values stay text here: the config's validation interprets them."""

import argparse
import atexit
import gc
import json
import math
import os
import sys
from pathlib import Path
from typing import Any

import gcbs
from gcbs.errors import GcbsError

_HELP = {
    "model": "the model's name",
    "method": "histogram, exact or infinite",
    "N": "number of units",
    "D": "noise strength",
    "theta": "coupling strength (0.5)",
    "A": "amplitude of the drive (0.3)",
    "Omega": "its angular frequency (0.01)",
    "waveform": "rectangular (the default) or sine",
    "target-error": "relative standard error of Q_l to reach (0.03)",
    "max-periods": "budget of periods (100 / target-error², at least 30000)",
    "dt": "longest time step (chosen from the parameters)",
    "transient": "time to discard (chosen from the memory of S)",
    "histogram-draws": "unit positions drawn for U^(N) (2.5e8)",
    "seed": "seed of the random streams (2008)",
    "threads": "threads to use (all that are allowed); the result does not depend on it",
    "order": "use the deterministic closure of this order, 2 to 8",
}
_SYSTEM = ["theta", "A", "Omega", "waveform"]
_SAMPLING = ["target-error", "max-periods", "dt", "transient", "histogram-draws", "seed", "threads"]
_COMPUTING = {  # command: summary, required options, other options
    "point": ("simulate one point", ["model", "D"], ["N", *_SAMPLING]),
    "exact": ("solve one point without sampling", ["model", "D"], ["N"]),
    "potential": ("list an effective potential", ["method", "D"], ["N", "histogram-draws", "seed"]),
    "threshold": ("critical noise and static threshold", [], ["order"]),
}


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="gcbs", description=str(gcbs.__doc__).splitlines()[0])
    parser.add_argument("--version", action="version", version=f"gcbs {gcbs.__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def add(name: str, summary: str) -> argparse.ArgumentParser:
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        command.add_argument("--json", action="store_true", help="print one JSON object")
        return command

    for name, (summary, required, optional) in _COMPUTING.items():
        command = add(name, summary)
        for option in (*required, *optional, *_SYSTEM):
            command.add_argument(f"--{option}", required=option in required, help=_HELP[option])
    plan = add("plan", "list a config's jobs, what is done, and the CPU time left")
    plan.add_argument("config", nargs="?", type=Path, help="default: config/config.yaml")
    plan.add_argument("--configfile", type=Path, help="the same, as snakemake spells it")
    plan.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="override")
    add("init", "make a new study folder").add_argument("folder", type=Path, metavar="DIR")

    # The workflow's own commands. Without a help text they stay out of the list.
    job = commands.add_parser("_job")
    job.add_argument("spec", type=json.loads)
    job.add_argument("output", type=Path)
    job.add_argument("threads", type=int)
    commands.add_parser("_build").add_argument("recipe", type=Path)
    return parser


def _run(command: str, options: dict[str, Any]) -> tuple[dict[str, Any], str]:
    """A command's result, for JSON and as text."""
    if command == "plan":
        from gcbs.workflow.plan import as_text, plan
        from gcbs.workflow.study import Study

        files = filter(None, [options["config"], options["configfile"]])
        summary = plan(Study.load(files, options["set"]))
        return summary, as_text(summary)
    if command == "init":
        from gcbs.resources import init

        init(folder := options["folder"])
        return {"folder": str(folder)}, f"Made {folder}. In it, run: snakemake --cores all"
    if command in ("potential", "threshold"):
        from gcbs.config.schema import System, check

        # These two do not depend on the drive's frequency or shape.
        check(System, {key: v for key in ("Omega", "waveform") if (v := options.pop(key))})
    if command == "potential":
        table = gcbs.potential(**options)
        result = {"method": options["method"], **table.to_dict("list")}
        return result, table.to_string(index=False, float_format="{:.6g}".format)
    if command == "point":
        result = gcbs.simulate(**options, progress=sys.stderr.isatty())
    else:
        result = getattr(gcbs, command)(**options)
    return result, _as_text(result)


def _as_text(result: dict[str, Any]) -> str:
    lines = []
    for key, value in result.items():
        if key.endswith("_err") or value == "":
            continue
        text = f"{value:.8g}" if isinstance(value, float) else str(value).replace("None", "none")
        if f"{key}_err" in result:
            text = f"{value:.6g} ± {result[f'{key}_err']:.2g}"
        if result.get(f"{key}_step_err"):
            text += f" (sampling) ± {result[f'{key}_step_err']:.2g} (step)"
        lines.append(f"{key:9} {text}")
    return "\n".join(lines)


def _finite(value: Any) -> Any:
    """JSON has no NaN or infinity: they become null."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def main(arguments: list[str] | None = None) -> int:
    # The matrices here are small, and idle BLAS threads would spin on cores that are not ours.
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    # Loading libraries makes many objects and no garbage: collect rarely, and not at exit.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    options = vars(_parser().parse_args(arguments))
    command = options.pop("command")
    try:
        if command.startswith("_"):
            from gcbs.workflow import jobs

            (jobs.run if command == "_job" else jobs.build)(**options)  # type: ignore[operator]
            return 0
        as_json = options.pop("json")
        result, text = _run(command, options)
        print(json.dumps(_finite(result)) if as_json else text, flush=True)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (GcbsError, OSError) as error:
        print(f"gcbs: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    return 0
