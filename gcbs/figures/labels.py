"""Symbols, parameters and equations as the figures print them."""

import math
import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from gcbs.physics import drive, equations, expression, statements
from gcbs.physics.expression import Tree
from gcbs.physics.start import Start

_GREEK = (  # noqa: SIM905
    "alpha beta gamma delta epsilon zeta eta theta kappa lambda mu nu xi pi rho sigma tau phi chi "
    "psi omega Gamma Delta Theta Lambda Sigma Phi Psi Omega"
).split()
_PHASE = "Omega t"  # stands for a waveform's `phase`, since a variable may have that name too
_SPECIAL = {"N_Q_l": "N Q_l", "eps": r"\epsilon", _PHASE: r"\Omega t"}
_IN_WORDS = {"phase_lag": "Phase lag (rad)", "rate": "Hops per unit time", "duty": "Duty cycle"}
_CALCULI = {"ito": "Itô", "stratonovich": "Stratonovich"}
_BRACKETS = {"abs": ("|", "|"), "mean": (r"\langle ", r"\rangle "), "sqrt": (r"\sqrt{", "}")}
_BINDING = {"+": 1, "-": 1, "neg": 1, "*": 2, "/": 2, "**": 3}
# A number of up to ten digits was typed so, as 310.0005 is. A grid's values have twelve.
_TYPED_DIGITS = 10
_DIGITS = 6


def symbol(name: str) -> str:
    """Return a name as TeX, without the dollar signs: tau_1 and tau1 are both τ₁."""
    name = name.removeprefix("parameter_")
    if name in _SPECIAL:
        return _SPECIAL[name]
    if name in _GREEK:
        return "\\" + name
    if indexed := re.fullmatch(r"([A-Za-z]+)(?:_([A-Za-z0-9]+)|([0-9]+))", name):
        return f"{{{symbol(indexed[1])}}}_{{{symbol(indexed[2] or indexed[3])}}}"
    return name if len(name) == 1 else r"\mathrm{" + name.replace("_", r"\_") + "}"


def axis(name: str) -> str:
    return _IN_WORDS.get(name, f"${symbol(name)}$")


def number(value: float, among: Iterable[float] = (), digits: int | None = None) -> str:
    """Return a number as text, with a power of ten as mathematics.

    By default a typed number keeps all its digits. Any keeps enough to tell it from those `among`.
    """
    if digits is None:
        is_typed = float(f"{value:.{_TYPED_DIGITS}g}") == value
        digits = _TYPED_DIGITS if is_typed else _DIGITS
    gaps = [abs(other - value) for other in among if 0 < abs(other - value) < math.inf]
    if value and gaps:
        digits = max(digits, digits_down_to(min(gaps), value))
    text = _in_tex(float(f"{value:.{digits}g}"))
    return f"${text}$" if "^" in text else text.replace("-", "−")


def digits_down_to(size: float, value: float) -> int:
    """Return how many digits of a value reach down to the first digit of `size`."""
    return math.floor(math.log10(abs(value))) - math.floor(math.log10(size)) + 1


def _in_tex(value: float) -> str:
    """Return a number with all its digits. It has a power of ten where %g would give it one."""
    if value == 0 or not math.isfinite(value) or 1e-4 <= abs(value) < 1e6:
        return repr(float(value)).removesuffix(".0")
    mantissa, power = np.format_float_scientific(abs(value), trim="-").split("e")
    factor = "" if mantissa == "1" else mantissa + r"{\times}"
    return "{-}" * (value < 0) + f"{factor}10^{{{int(power)}}}"


def parameters(
    row: pd.Series | dict[str, float], names: Iterable[str], table: pd.DataFrame | None = None
) -> str:
    """Return the row's values by name, each told apart from the other values of the table."""
    phrases = []
    for name in names:
        among = () if table is None else table[name].unique()
        phrases.append(f"${symbol(name)}$ = {number(row[name], among)}")
    return ",  ".join(phrases)


def stated(table: pd.DataFrame) -> list[equations.Equations]:
    """Return the distinct equations that the user stated for a table's rows.

    The linear models have equations of their own, which count only if there is no other model.
    """
    if "equations" not in table:
        return [equations.parse(equations.PAPER)]
    own = table[~table.model.str.endswith("linear")] if "model" in table else table
    rows = own if len(own) else table
    keys = zip(rows.equations, words(rows, "observable"), words(rows, "calculus"), strict=True)
    return [
        equations.parse(text, table.columns, observable, calculus)
        for text, observable, calculus in dict.fromkeys(keys)
    ]


def words(table: pd.DataFrame, key: str) -> pd.Series:
    """Return the column of an optional key, as text that is empty where the key is not set."""
    is_set = key in table and table[key].dtype.kind not in "if"  # Else it is a parameter's.
    return table[key].fillna("") if is_set else pd.Series("", table.index)


def start(stated_as: float | str, table: pd.DataFrame) -> str:
    """Return an item of the column `start` in words, such as `from x ~ uniform(−π, π)`."""
    phrases = []
    for word in str(stated_as).split():
        name, _, text = word.rpartition("=")
        shown = f"${symbol(name or stated(table)[0].variables[0])}$"
        own = Start.of(text if "(" in text else float(text))
        if own.width:
            phrases.append(f"{shown} ~ {own.law}({_with_pi(own.first)}, {_with_pi(own.second)})")
        else:
            phrases.append(f"{shown} = {_with_pi(own.centre)}")
    return "from " + ", ".join(phrases)


def _with_pi(value: float) -> str:
    """Return a number as text, and as a multiple of π if it was typed so."""
    for parts in (1, 2, 3, 4, 6):
        count = round(value * parts / math.pi)
        if 0 < abs(count) < 13 and math.isclose(value, count * math.pi / parts, rel_tol=1e-11):
            factor = {1: "", -1: "−"}.get(count, number(count))
            return f"{factor}π" + f"/{parts}" * (parts > 1)
    return number(value)


def observed(table: pd.DataFrame) -> str:
    """Return the symbol of what the table measures, as TeX. `heading` says what O stands for."""
    return "O" if words(table, "observable").any() else "S"


def axes(table: pd.DataFrame) -> list[str]:
    """Return the names of the columns that hold the parameters of a row."""
    used = {name for system in stated(table) for name in system.parameters}
    used = used.union(*map(drive.parameters, set(table.get("waveform", ()))))
    own = [f"parameter_{name}" if f"parameter_{name}" in table else name for name in sorted(used)]
    names = ("N", "D", "theta", "A", "Omega", "duty", *own)
    return [name for name in names if name in table and table[name].notna().any()]


def varied(table: pd.DataFrame) -> list[str]:
    return [name for name in axes(table) if table[name].nunique() > 1]


def heading(table: pd.DataFrame, without: Iterable[str] = ()) -> list[list[str]]:
    """Return what all rows share, as paragraphs that are each a list of phrases.

    The equations come first, unless they are the paper's. The fixed values and the drive follow.
    """
    system = stated(table)[0]
    driven = "F" in system.names and bool(table.get("A", pd.Series(1)).any())
    unused = [*([] if driven else ["A", "Omega", "duty"]), *({"theta"} - system.names)]
    fixed = [name for name in axes(table) if name not in (*varied(table), *without, *unused)]
    phrases = [parameters({name: table[name].max()}, [name]) for name in fixed]
    if driven and "waveform" in table:
        phrases.append(_drive(table.waveform.iloc[0]))
    phrases += ["no drive"] * ("F" in system.names and not driven)
    phrases += [_CALCULI[name] for name in words(table, "calculus").unique() if name]
    starts = table.start.unique() if "start" in table and "start" not in axes(table) else []
    if len(starts) == 1 and ("until" in table or "(" in str(starts[0])):
        phrases.append(start(starts[0], table))
    lines = [] if system.text == equations.PAPER else statements.read(system.text)
    shown = [
        f"$d{{{symbol(name)}}}/dt = {_typeset(tree)}$"
        if is_derivative
        else f"${symbol(name)} = {_typeset(tree)}$"
        for name, tree, is_derivative in lines
    ]
    seen = filter(None, words(table, "observable").unique())
    return [shown + [f"$O = {_typeset(expression.parse(text))}$" for text in seen], phrases]


def _drive(waveform: str) -> str:
    if waveform in drive.WAVEFORMS:
        return "pulses" if waveform == "pulses" else f"{waveform} drive"
    shape = expression.substitute(expression.parse(waveform), {"phase": _PHASE})
    return f"$F/A = {_typeset(shape)}$"


def _typeset(tree: Tree, weakest: int = 0) -> str:
    """Return an expression as TeX, in brackets if it binds less tightly than `weakest`."""
    if isinstance(tree, str) and expression.is_derivative(tree):
        return rf"\dot{{{symbol(tree[1:].removesuffix('/dt'))}}}"
    if isinstance(tree, str):
        text = symbol(tree)
        return f"({text})" if tree == _PHASE and weakest > 3 else f"{{{text}}}"
    if not isinstance(tree, tuple):
        text = r"\mathrm{" + _in_tex(tree) + "}"
        # A power of ten binds as a power does, and with a factor as a product.
        binding = _BINDING["*" if "times" in text else "**"] if "^" in text else math.inf
        return f"({text})" if binding < weakest else text
    operation, first, last = tree[0], tree[1], tree[-1]
    if operation in expression.FUNCTIONS:
        before, after = _BRACKETS.get(operation, (rf"\mathrm{{{operation}}}(", ")"))
        return before + ", ".join(map(_typeset, tree[1:])) + after
    binding = _BINDING[operation]
    if operation == "neg":
        text = f"{{-}}{_typeset(first, 2)}"
    elif operation == "**":
        text = f"{_typeset(first, 4)}^{{{_typeset(last)}}}"
    else:
        # A space stands for a product only where it cannot be misread, as 1/2 x or x 2 could.
        left, right = _typeset(first, binding), _typeset(last, binding + 1)
        if operation == "*" and isinstance(first, tuple) and first[0] == "/":
            left = f"({left})"
        times = r" \cdot " if re.match(r"\\mathrm\{[0-9]", right) else r"\,"
        sign = times if operation == "*" else operation
        text = left + sign + (f"({right})" if (operation, last) == ("/", _PHASE) else right)
    return f"({text})" if binding < weakest else text
