"""The verdicts as a table, as Markdown, and as a page for the report."""

import html
import math
import re
from collections import defaultdict
from pathlib import Path
from typing import Any

import pandas as pd

from gcbs import FORMAT_VERSION, store
from gcbs.claims.evidence import RULE, Evidence, NoData, Number, judge
from gcbs.claims.statements import CLAIMS, Claim
from gcbs.outputs import files

_TITLE = "The paper's claims"
_HEADER = ["The paper says", "Tested by", "Our number", "Verdict"]
_CSS = (
    "body{font:15px sans-serif;max-width:75em;margin:2em auto}table{border-collapse:collapse}"
    "td,th{border-bottom:1px solid #ccc;padding:.5em;text-align:left}"
)


def verdicts(evidence: Evidence) -> pd.DataFrame:
    return pd.DataFrame([_row(claim, evidence) for claim in CLAIMS])


def _row(claim: Claim, evidence: Evidence) -> dict[str, Any]:
    try:
        numbers = list(claim.test(evidence))
        verdict, decisive = judge(numbers, claim.low, claim.high)
    except NoData as lacking:
        numbers, verdict = [], "not tested"
        decisive = Number(math.nan, math.nan, f"needs {lacking}")
    return {
        "claim": claim.name,
        "statement": claim.statement,
        "measure": claim.measure,
        "low": claim.low,
        "high": claim.high,
        "value": decisive.value,
        "value_err": decisive.error,
        "where": decisive.name,
        "verdict": verdict,
        "numbers": "; ".join(_text(number) for number in numbers),
    }


def _text(number: Number) -> str:
    if math.isnan(number.value):
        return number.name
    digits = min(max(1 - math.floor(math.log10(number.error or 1e-7)), 0), 7)
    where = f" ({number.name})" if number.name else ""
    return f"{number.value:.{digits}f} ± {number.error:.{digits}f}{where}"


def _cells(row: Any) -> list[str]:
    bounds = f"from {row.low:g} to {row.high:g}"
    if math.isinf(row.low) or math.isinf(row.high):
        bounds = f"below {row.high:g}" if math.isinf(row.low) else f"above {row.low:g}"
    found = _text(Number(row.value, row.value_err, row.where))
    return [row.statement, f"{row.measure}: {bounds}", found, f"**{row.verdict}**"]


def _html(text: str) -> str:
    bold = re.sub(r"\*\*(.+?)\*\*", r"<b>\1</b>", html.escape(text))
    return re.sub(r"`(.+?)`", r"<code>\1</code>", bold)


def build(recipe: dict[str, Any]) -> None:
    tables = defaultdict(list)
    for source in recipe["tables"]:
        tables[source["kind"]].append(files.read(Path(source["file"])))
    table = verdicts(Evidence(tables))
    files.write(table, recipe)

    cells = [_cells(row) for row in table.itertuples()]
    made_by = {"format_version": FORMAT_VERSION, "seed": recipe["seed"], "recipe": recipe["key"]}
    stamp = " ".join(f"{k}={v}" for k, v in (made_by | files.provenance(recipe)).items())
    markdown, page = map(Path, recipe["outputs"][2:])
    lines = [f"| {' | '.join(row)} |" for row in [_HEADER, ["---"] * len(_HEADER), *cells]]
    store.write_text(
        markdown, "\n".join([f"# {_TITLE}\n", f"{RULE}\n", *lines, f"\n<!-- {stamp} -->\n"])
    )
    body = "".join(f"<tr><td>{'<td>'.join(map(_html, row))}\n" for row in cells)
    store.write_text(
        page,
        f"<!doctype html><meta charset=utf-8><title>{_TITLE}</title><style>{_CSS}</style>\n"
        f"<h1>{_TITLE}</h1><p>{_html(RULE)}</p>\n"
        f"<table><tr><th>{'<th>'.join(_HEADER)}\n{body}</table>\n<!-- {stamp} -->\n",
    )
