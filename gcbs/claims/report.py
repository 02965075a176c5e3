"""The verdicts as a table, as Markdown, and as a page for the report."""

import html
import math
import re
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from gcbs import store
from gcbs.claims.evidence import Evidence, NoData
from gcbs.claims.statements import CLAIMS, OURS, WORDS, Check, Claim
from gcbs.claims.verdict import RULE, Number, judge, margin
from gcbs.outputs import files

_TITLE = "The paper's claims"
_PREFACE = [
    "The quotations are from D. Cubero, “Finite size fluctuations and stochastic resonance in "
    "globally coupled bistable systems”. Its data are not available, so each statement is tested "
    "on this study's figure of the same number.",
    RULE,
    WORDS,
]
_HEADER = ["Statement", "Tested by", "Our number", "Verdict"]
_CSS = (
    "body{font:15px sans-serif;max-width:75em;margin:2em auto}table{border-collapse:collapse}"
    "td,th{border-bottom:1px solid #ccc;padding:.5em;text-align:left}"
)


@dataclass(frozen=True)
class _Finding:
    """What one check found."""

    check: Check
    numbers: list[Number]
    verdict: str
    decisive: Number

    @property
    def rank(self) -> tuple[int, float]:
        """A key that sorts the worst finding first. That one decides the claim."""
        z = margin(self.decisive, self.check.low, self.check.high)
        return ("differs", "not tested", "undecided", "confirmed").index(self.verdict), z


def _find(check: Check, evidence: Evidence) -> _Finding:
    try:
        numbers = list(check.numbers(evidence))
    except NoData as lacking:
        return _Finding(check, [], "not tested", Number(math.nan, math.nan, f"needs {lacking}"))
    return _Finding(check, numbers, *judge(numbers, check.low, check.high))


def _findings(evidence: Evidence) -> list[tuple[Claim, list[_Finding]]]:
    return [(claim, [_find(check, evidence) for check in claim.checks]) for claim in CLAIMS]


def verdicts(evidence: Evidence) -> pd.DataFrame:
    """Return a row for each claim, with the measure and the number that decide it."""
    return pd.DataFrame([_row(*judged) for judged in _findings(evidence)])


def _row(claim: Claim, findings: list[_Finding]) -> dict[str, str | float]:
    worst = min(findings, key=lambda finding: finding.rank)
    return {
        "claim": claim.name,
        "statement": claim.statement,
        "measure": worst.check.measure,
        "low": worst.check.low,
        "high": worst.check.high,
        "value": worst.decisive.value,
        "value_err": worst.decisive.error,
        "where": worst.decisive.name,
        "verdict": worst.verdict,
        "numbers": "; ".join(_text(number) for finding in findings for number in finding.numbers),
        "source": claim.source,
    }


def _text(number: Number) -> str:
    value, error = number.value, number.error
    if not math.isfinite(value):
        return number.name
    if not 1e-7 < error < math.inf:
        size = "" if error == 0 else " ± 1e-7 or less" if error > 0 else " ± unknown"
        return f"{round(value, 7):.10g}{size} ({number.name})"
    digits = max(1 - math.floor(math.log10(error)), 0)
    return f"{value:.{digits}f} ± {error:.{digits}f} ({number.name})"


def _range(check: Check) -> str:
    if math.isinf(check.low) or math.isinf(check.high):
        return f"below {check.high:g}" if math.isinf(check.low) else f"above {check.low:g}"
    return f"from {check.low:.5g} to {check.high:.5g}"


def _cells(claim: Claim, findings: list[_Finding]) -> list[str]:
    return [
        claim.statement if claim.source == OURS else f"“{claim.statement}” ({claim.source})",
        "; ".join(f"{finding.check.measure}: {_range(finding.check)}" for finding in findings),
        "; ".join(dict.fromkeys(_text(finding.decisive) for finding in findings)),
        f"**{min(findings, key=lambda finding: finding.rank).verdict}**",
    ]


def _html(text: str) -> str:
    bold = re.sub(r"\*\*(.+?)\*\*", r"<b>\1</b>", html.escape(text))
    return re.sub(r"`(.+?)`", r"<code>\1</code>", bold)


def _pages(judged: list[tuple[Claim, list[_Finding]]]) -> tuple[str, str]:
    """Return the report as Markdown and as HTML."""
    markdown = [f"# {_TITLE}\n", *(f"{paragraph}\n" for paragraph in _PREFACE)]
    page = [
        f"<!doctype html><meta charset=utf-8><title>{_TITLE}</title><style>{_CSS}</style>",
        f"<h1>{_TITLE}</h1>",
        *(f"<p>{_html(paragraph)}</p>" for paragraph in _PREFACE),
    ]
    for ours, heading in enumerate(["What the paper says", "Findings of our own"]):
        cells = [_cells(*pair) for pair in judged if (pair[0].source == OURS) == ours]
        lines = [f"| {' | '.join(row)} |" for row in [_HEADER, ["---"] * len(_HEADER), *cells]]
        markdown += [f"## {heading}\n", *lines, ""]
        page += [f"<h2>{heading}</h2>", f"<table><tr><th>{'<th>'.join(_HEADER)}"]
        page += [*(f"<tr><td>{'<td>'.join(map(_html, row))}" for row in cells), "</table>"]
    return "\n".join(markdown), "\n".join(page)


def write(tables: dict[str, list[pd.DataFrame]], paths: list[Path], made_by: files.Stamp) -> None:
    """Judge the tables of each kind, and write the verdicts as Parquet, CSV, Markdown and HTML."""
    judged = _findings(Evidence(tables))
    files.write(pd.DataFrame([_row(*pair) for pair in judged]), paths, made_by)

    stamp = " ".join(f"{name}={value}" for name, value in made_by.columns.items())
    for path, text in zip(paths[2:], _pages(judged), strict=True):
        store.write_text(path, f"{text}\n<!-- {stamp} -->\n")
