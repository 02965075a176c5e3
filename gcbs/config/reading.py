"""YAML as people save it. Every scalar stays text, for the schema to interpret."""

import codecs
import re
import unicodedata
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import yaml

from gcbs.errors import GcbsError

_LARGEST_FILE = 2**22
_MOST_VALUES = 10**6  # aliases can make a small file huge
_REAL_KEYS = {"D", "theta", "A", "Omega", "duty", "target_error", "dt", "transient", "from", "to"}
_REAL_KEYS |= {"start", "threshold"}
_TOP_LEVEL = ("format_version", "seed", "system", "sampling", "claims")
_NEXT_ASSIGNMENT = r";(?=\s*[\w.-]+\s*=)"
# Two whole numbers joined by a comma alone. YAML would read 0,5 in brackets as 0 and 5.
_DECIMAL_COMMA = re.compile(r"(?<![\w.,+-])[-+]?\d+,\d+(?![\d.]|,\d)")


def read(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            raw = file.read(_LARGEST_FILE + 1)
    except OSError as error:
        raise GcbsError(f"cannot read {path}: {error.strerror}.") from None
    try:
        if len(raw) > _LARGEST_FILE:
            raise GcbsError("the file is larger than 4 MB. Write long lists as grids.")
        data = _parse_bytes(raw)
        if not isinstance(data, dict):
            raise GcbsError("the file holds no key: value pairs. See config/README.md.")
    except GcbsError as error:
        raise GcbsError(f"{path}: {error}") from None
    return data


def _parse_bytes(raw: bytes) -> Any:
    encoding = "utf-8-sig"
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in raw[:2]:
        encoding = "utf-16-le" if raw[0] else "utf-16-be"
    try:
        return parse(raw.decode(encoding))
    except UnicodeDecodeError:
        # A legacy code page cannot be identified, and need not be if only comments use it.
        data = parse(raw.decode(encoding, errors="replace"))
        if "\ufffd" in repr(data):
            raise GcbsError("a key or value is not UTF-8 text. Save the file as UTF-8.") from None
        return data


def parse(text: str) -> Any:
    try:
        root = yaml.compose(text, yaml.BaseLoader)
        return root and _Converter(text).convert(root)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else "?"
        remedy = "Check its indentation and brackets"
        if odd := re.search(r"^[^#\n]*?([^\S \r\n])", text, re.MULTILINE):
            where = text.count("\n", 0, odd.start(1)) + 1
            name = unicodedata.name(odd[1], "tab").lower()
            remedy = f"Replace the {name} in line {where} with plain spaces"
        raise GcbsError(f"line {line} is not valid YAML: {error.problem}. {remedy}.") from None
    except yaml.YAMLError:
        raise GcbsError("there are control characters. Save the file as UTF-8 text.") from None
    except RecursionError:
        raise GcbsError("the nesting does not end. Remove the alias that holds itself.") from None


class _Converter:
    def __init__(self, text: str) -> None:
        self.text, self.count = text, 0

    def convert(self, node: yaml.Node, reals: bool = False) -> Any:
        """Return the node as text, lists and dicts. With `reals`, its values are all numbers."""
        self.count += 1
        if self.count > _MOST_VALUES:
            raise GcbsError(f"there are more than {_MOST_VALUES} values. Split the study.")
        if isinstance(node, yaml.ScalarNode):
            return None if not node.style and node.value in ("", "~", "null") else node.value
        if isinstance(node, yaml.SequenceNode):
            return [self.convert(item) for item in node.value]
        result: dict[str, Any] = {}
        for key, value in node.value:
            line = key.start_mark.line + 1
            if not isinstance(key, yaml.ScalarNode):
                raise GcbsError(f"line {line}: a key is not a plain word. Check the brackets.")
            if key.value in result:
                raise GcbsError(f"line {line}: the key {key.value!r} is given twice. Keep one.")
            if reals or key.value in _REAL_KEYS:
                self._refuse_decimal_comma(key.value, value)
            result[key.value] = self.convert(value, reals=key.value in ("parameters", "start"))
        merged = result.pop("<<", [])
        for base in merged if isinstance(merged, list) else [merged]:
            if not isinstance(base, dict):
                raise GcbsError("<< must merge key: value pairs. Check its alias.")
            result = {**base, **result}
        return result

    def _refuse_decimal_comma(self, key: str, node: Any) -> None:
        start, end = node.start_mark.index, node.end_mark.index
        if isinstance(node, yaml.ScalarNode):
            found = _DECIMAL_COMMA.match(self.text, start)
        else:
            listed = isinstance(node, yaml.SequenceNode)
            text = re.sub(r"#.*|\(.*?\)", "", self.text[start:end] * listed)
            found = _DECIMAL_COMMA.search(text)
            if re.fullmatch(r"\[\s*\d+,\d+(,\d+,\d+)+\s*]", text):
                wholes = [float(whole) for whole in re.findall(r"\d+", text)]
                if wholes != sorted(set(wholes)):  # [0,5,1,5] and not [0,1,2,3]
                    found = re.search(r"\d+,\d+", text)
        if found:
            raise GcbsError(
                f"line {node.start_mark.line + 1}: {key} holds {found[0]}, which may have a "
                f"decimal comma. Write {found[0].replace(',', '.')}, or for two values "
                f"[{found[0].replace(',', ', ')}]."
            )


def merge(base: Mapping[str, Any], update: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(base)
    for key, value in update.items():
        merged[key] = merge(base[key], value) if merges(base.get(key), value) else value
    return merged


def merges(old: Any, new: Any) -> bool:
    """Whether the new value adds to the old one. A whole grid is one value, and replaces it."""
    both = isinstance(old, Mapping) and isinstance(new, Mapping)
    return both and not new.keys() >= {"from", "to", "points"}


def override(
    data: Mapping[str, Any], assignments: Iterable[str], keys: Mapping[str, Iterable[str]]
) -> dict[str, Any]:
    """Return the config after assignments such as `system.theta=0.6`.

    `keys` are those that the entries of each section have.
    """
    result = dict(data)
    for assignment in (one for text in assignments for one in _assignments(text, keys)):
        path, equals, text = map(str.strip, assignment.partition("="))
        if not equals or not re.fullmatch(r"[\w-]+(\.+[\w-]+)*", path):
            raise GcbsError(f"cannot set {assignment!r}. Write it like system.theta=0.6.")
        section, *rest = path.split(".")
        if section in keys and rest:
            length = _length_of_name(
                rest, result.get(section), {"system", "sampling", *keys[section]}
            )
            rest = [".".join(rest[:length]), *rest[length:]]
        *outer, key = [section, *rest]
        update = parse(f"{key}: {text}")
        for name in reversed(outer):
            update = {name: update}
        result = merge(result, update)
    return result


def _assignments(text: str, sections: Iterable[str]) -> list[str]:
    """Return the assignments of a text. A `;` parts them, but also the lines of equations."""
    found: list[str] = []
    for piece in re.split(_NEXT_ASSIGNMENT, text):
        key = piece.partition("=")[0].strip()
        is_key = "." in key or key in (*sections, *_TOP_LEVEL)
        if found and "equations" in found[-1] and not is_key:
            found[-1] += f";{piece}"
        else:
            found.append(piece)
    return found


def _length_of_name(words: list[str], entries: Any, keys: set[str]) -> int:
    """Return how many of the words make up an entry's name, which may hold dots."""
    for length in range(len(words), 0, -1):
        if isinstance(entries, Mapping) and ".".join(words[:length]) in entries:
            return length
    return next((i for i, word in enumerate(words) if i and word in keys), len(words))
