"""The settings of a study, from Snakemake's `config` and the files behind it.

The files are read a second time here, because Snakemake's reader hides repeated keys and takes the
0,5 of a list for two values. What the Snakefile, or a `module`, has changed in `config` is then
applied to that reading.
"""

import difflib
import json
import warnings
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from snakemake.common.configfile import load_configfile
from snakemake.utils import update_config

from gcbs.config import reading, schema, values
from gcbs.errors import GcbsError
from gcbs.outputs.registry import SECTIONS
from gcbs.workflow.study import DEFAULT_CONFIG, located, overridden, read_config

_KEYS = [*schema.Shared.model_fields, *SECTIONS]
_OPTIONS = ("set", "file")  # of `--config`; see docs/changing-the-study.md
_OWN_KEY = "If it is for a rule of yours, take it out with config.pop above the `include:`"
# How alike two words must be for one to be a slip: `spectrum` is like `spectra`, and `samples` is
# not like `sampling`.
_ALIKE = 0.75


class Gathered(NamedTuple):
    data: dict[str, Any]  # the keys and values that describe the study, not yet checked
    files: list[Path]  # the config files that they were read from


def gather(workflow: Any, config: Mapping[str, Any], folders: Sequence[Path]) -> Gathered:
    """Return the settings of the main Snakefile's study.

    Later sources win: the files, `--config`, the Snakefile's own edits, and `--config set=`.
    """
    command_line = workflow.config_settings
    config = plain(config)
    loaded = _loaded(workflow)
    as_loaded: dict[str, Any] = {}
    for content in (*loaded.values(), command_line.overwrite_config):
        update_config(as_loaded, plain(content))
    taken_out = as_loaded.keys() - config.keys()

    files = [path for path in command_line.configfiles if loaded[path].keys() - taken_out]
    files += [Path(str(config["file"]))] if "file" in config else []
    files = files or [path for path in loaded if (loaded[path].keys() - taken_out) & {*_KEYS}]
    # Entries in the Snakefile stand alone, as those of a file do. Other keys adjust the default.
    if not files and all(config.get(key) in (None, as_loaded.get(key)) for key in SECTIONS):
        files = [DEFAULT_CONFIG]
    data = reading.merge(read_config(files, folders), plain(command_line.config))
    meant = {key: value for key, value in config.items() if key in data or _looks_ours(key)}
    data = _finished(_edited(data, as_loaded, meant), config, command_line)
    return Gathered(data, [located(path, folders) for path in files])


def gather_for_module(
    workflow: Any, config: Mapping[str, Any], folders: Sequence[Path]
) -> Gathered:
    """Return the settings of a study that is used as a `module`.

    They are the module's own `config`, or the command line's if it has none. With entries they are
    a whole study, and without they adjust the default. The parent's files are no source.
    """
    command_line = workflow.config_settings
    own = ours(config or command_line.overwrite_config)
    if "set" in command_line.config and "set" not in own:
        warnings.warn(
            "--config set= does not reach a module that has a config of its own. Pass it on, as "
            'in config: {"set": config["set"]}.',
            stacklevel=1,
        )
    files = [Path(str(own["file"]))] if "file" in own else []
    if not files and not any(own.get(section) for section in SECTIONS):
        files = [DEFAULT_CONFIG]
    data = read_config(files, folders)
    files = [located(path, folders) for path in files]
    # A value that was handed on from a file is read again, for what Snakemake's reader hides.
    for path, content in _loaded(workflow).items():
        if handed_on := [key for key in own if key in _KEYS and content.get(key) == own[key]]:
            written = reading.read(path)
            own |= {key: written[key] for key in handed_on if key in written}
            files.append(path)
    return Gathered(_finished(reading.merge(data, own), own, command_line), files)


def _loaded(workflow: Any) -> dict[Path, Any]:
    """Return the config files that Snakemake has read so far, with what it made of each."""
    paths = map(Path, workflow.configfiles)
    return {path: plain(load_configfile(path)) for path in paths if path.exists()}


def _finished(data: dict[str, Any], config: Mapping[str, Any], command_line: Any) -> dict[str, Any]:
    """Return the data after the assignments of `set=`. An unknown key is refused."""
    data = {key: value for key, value in data.items() if key not in _OPTIONS}
    for key in (*data, *filter(_looks_ours, config)):
        _refuse_unknown(key, data.get("format_version"))
    return overridden(data, _assignments(command_line, config))


def plain(config: Any) -> Any:
    """Return a copy that holds only what JSON can: an array becomes a list, and a path text."""

    def simplified(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {str(key): simplified(item) for key, item in value.items()}
        value = values.plain(value)
        return [simplified(item) for item in value] if isinstance(value, list) else value

    return json.loads(json.dumps(simplified(config), default=str))


def ours(config: Mapping[str, Any]) -> dict[str, Any]:
    """Return the part of `config` that is meant for gcbs, misspelt keys included."""
    return plain({key: v for key, v in config.items() if key in _OPTIONS or _looks_ours(key)})


def _looks_ours(key: Any) -> bool:
    misplaced = key in schema.System.model_fields or key in schema.Sampling.model_fields
    return misplaced or bool(difflib.get_close_matches(str(key).lower(), _KEYS, cutoff=_ALIKE))


def _refuse_unknown(key: str, format_version: Any) -> None:
    if key in _KEYS:
        return
    schema.check_format(format_version)  # a newer format may have added the key
    hint = values.suggestion(key, _KEYS)
    for group, members in (("system", schema.System), ("sampling", schema.Sampling)):
        if key in members.model_fields:
            hint = f"It belongs under {group}:"
    raise GcbsError(f"unknown key {values.shown(key)}. {values.sentence(hint)} {_OWN_KEY}.")


def _edited(data: dict[str, Any], before: dict[str, Any], after: dict[str, Any]) -> dict[str, Any]:
    """Return `data` with the edits that turned `before` into `after`."""
    result = {key: value for key, value in data.items() if key in after or key not in before}
    for key, value in after.items():
        old = before.get(key)
        if key in before and value == old:
            continue
        if reading.merges(result.get(key), value):
            result[key] = _edited(result[key], old if isinstance(old, dict) else {}, value)
        else:
            result[key] = value
    return result


def _assignments(command_line: Any, config: Mapping[str, Any]) -> Iterable[str]:
    """Return the text of `set=` as it was typed. Snakemake has read it as YAML."""
    if "set" not in config:
        return []
    typed = [text[4:] for text in command_line.config_args or [] if text.startswith("set=")]
    unedited = config["set"] == plain(command_line.config).get("set")
    return typed if typed and unedited else [str(config["set"])]
