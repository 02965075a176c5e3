"""The command line. Values stay text here: the config's validation interprets them."""

import argparse
import inspect
import json
import math
import os
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import gcbs
from gcbs import process
from gcbs.errors import GcbsError

if TYPE_CHECKING:
    from gcbs.outputs.kind import Command, Option

_OPTIONAL = ("duty", "Q_u_bound", "rate")  # left out of the text where they have no value


def _parser(computing: Iterable["Command"]) -> argparse.ArgumentParser:
    from gcbs.outputs.kind import SYSTEM

    parser = argparse.ArgumentParser(prog="gcbs", description=str(gcbs.__doc__).splitlines()[0])
    parser.add_argument("--version", action="version", version=f"gcbs {gcbs.__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def add(name: str, summary: str) -> argparse.ArgumentParser:
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        command.add_argument("--json", action="store_true", help="print one JSON object")
        return command

    for command in computing:
        _add_options(add(command.name, command.summary), command.options)
    derive = add("derive", "print the equations of a closure")
    derive.add_argument("--order", required=True, help="of the closure, 2 to 8")
    derive.add_argument("--latex", action="store_true", help="write a LaTeX document")
    _add_options(derive, SYSTEM)
    plan = add("plan", "list a config's jobs, what is done, and the CPU time left")
    plan.add_argument("config", nargs="?", type=Path, help="default: what snakemake would run")
    plan.add_argument("--configfile", type=Path, help="the same, as snakemake spells it")
    plan.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="override")
    add("init", "make a new study folder").add_argument("folder", type=Path, metavar="DIR")
    return parser


def _add_options(command: argparse.ArgumentParser, options: Iterable["Option"]) -> None:
    for option in options:
        flag = option.name.replace("_", "-")
        shape: dict[str, Any] = {"action": "append"} if option.repeated else {}
        if option.name == "parameters":
            flag, shape["metavar"] = "parameter", "NAME=VALUE"
        elif option.values:
            shape = {"nargs": len(option.values), "metavar": option.values}
        described = option.help.replace("%", "%%")
        command.add_argument(
            f"--{flag}", dest=option.name, required=option.required, help=described, **shape
        )


def _signed(arguments: list[str]) -> list[str]:
    """Return the words, with a space before those that argparse takes for flags, as -1e-3."""
    return [f" {a}" if a[:1] == "-" and a[:2] != "--" and a != "-h" else a for a in arguments]


def _parameters(assignments: list[str]) -> dict[str, str]:
    found: dict[str, str] = {}
    for assignment in assignments:
        name, equals, value = map(str.strip, assignment.partition("="))
        if not equals or "=" in value:
            raise GcbsError(
                f"--parameter {assignment} is not one NAME=VALUE. Write it like b=0.05."
            )
        if name in found:
            raise GcbsError(f"the parameter {name} is given twice. Keep one.")
        found[name] = value
    return found


def _keywords(options: dict[str, Any]) -> dict[str, Any]:
    """Return the options as a function takes them."""
    options = {key: v.strip() if isinstance(v, str) else v for key, v in options.items()}
    if options.get("parameters"):
        options["parameters"] = _parameters(options["parameters"])
    return options


def _compute(command: "Command", options: dict[str, Any]) -> dict[str, Any]:
    shows = "progress" in inspect.signature(command.function).parameters
    progress = {"progress": sys.stderr.isatty()} if shows else {}
    return _plain(command.report(command.function(**options, **progress), options))


def _derive(options: dict[str, Any]) -> tuple[dict[str, Any], str]:
    from gcbs.derivation import derive

    text = derive(**options)
    return {"text": text}, text


def _plan(options: dict[str, Any]) -> tuple[dict[str, Any], str]:
    from gcbs.workflow import finding
    from gcbs.workflow.plan import as_text, plan

    files = [path for path in (options["config"], options["configfile"]) if path]
    summary = plan(finding.studies(files, options["set"]))
    return summary, as_text(summary)


def _init(folder: Path) -> tuple[dict[str, Any], str]:
    from gcbs.resources import init

    init(folder)
    return {"folder": str(folder)}, f"Made {folder}. In it, run: snakemake --cores all"


def _as_text(result: dict[str, Any]) -> str:
    """Return a line for each single value with its errors, and then the lists as columns."""
    lists = {key: value for key, value in result.items() if isinstance(value, list)}
    single = {
        key: value
        for key, value in result.items()
        if not (key.endswith("_err") or key in lists or value == "")
        and not (key in _OPTIONAL and _json(value) is None)
        and key != "one_well"  # which the note says
    }
    lines, width = [], max(9, *map(len, single))
    for key, value in single.items():
        text = f"{value:.8g}" if isinstance(value, float) else "none" if value is None else value
        if f"{key}_err" in result:
            text = f"{value:.6g} ± {result[f'{key}_err']:.2g}"
        if result.get(f"{key}_step_err"):
            text += f" (sampling) ± {result[f'{key}_step_err']:.2g} (step)"
        lines.append(f"{key:{width}} {text}")
    for length in dict.fromkeys(filter(None, map(len, lists.values()))):
        columns = [
            [text.rjust(max(12, len(key))) for text in (key, *map(_cell, listed))]
            for key, listed in lists.items()
            if len(listed) == length
        ]
        lines += ["", *map(" ".join, zip(*columns, strict=True))]
    return "\n".join(lines)


def _cell(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _plain(result: dict[str, Any]) -> dict[str, Any]:
    return {key: v.tolist() if hasattr(v, "tolist") else v for key, v in result.items()}


def _json(value: Any) -> Any:
    """Return the value with None for NaN and infinity, which JSON lacks."""
    if isinstance(value, dict):
        return {key: _json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_json(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def main(arguments: list[str] | None = None) -> int:
    process.prepare()  # before NumPy loads
    return process.exit_status(lambda: _run(sys.argv[1:] if arguments is None else arguments))


def _run(arguments: list[str]) -> None:
    from gcbs.outputs.registry import COMMANDS

    options = vars(_parser(COMMANDS.values()).parse_args(_signed(arguments)))
    name, as_json = options.pop("command"), options.pop("json")
    if name == "plan":
        result, text = _plan(options)
    elif name == "derive":
        result, text = _derive(_keywords(options))
    elif name == "init":
        result, text = _init(options["folder"])
    else:
        result = _compute(COMMANDS[name], _keywords(options))
        text = _as_text(result)
    try:
        print(json.dumps(_json(result)) if as_json else text, flush=True)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
