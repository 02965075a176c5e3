"""Refusals of what papers print and the language lacks, each with the way to write it."""

import difflib
import re
from collections.abc import Collection, Iterable

from gcbs.errors import GcbsError


def nearest(name: str, known: Iterable[str]) -> str:
    """Return a sentence that suggests the known name most like this one, or lists them all."""
    known = list(known)
    by_case = {option.lower(): option for option in known}
    close = difflib.get_close_matches(name.lower(), by_case, n=1)
    return f"Did you mean {by_case[close[0]]}?" if close else f"Use one of {', '.join(known)}"


def misplaced(token: str) -> GcbsError:
    """Return the refusal of a sign that cannot stand where it does."""
    if not token:
        return GcbsError("the expression ends too early")
    if token == ",":
        return GcbsError("a comma has no meaning here. Write a decimal as 0.5")
    if token == "\\":
        return GcbsError("LaTeX is not read. Write plain text, as in dx/dt = -alpha*sin(x)/2 + xi")
    if token in "<>≤≥":
        return GcbsError(
            "a product needs its *, as in a*<x>, and a comparison is not read. Write step(x - 1), "
            "which is 1 where x > 1"
        )
    if token == "[":
        return GcbsError("a product needs its *, as in a*[x + 1], and the unit's own x[i] is x")
    if token == "_":
        return GcbsError(
            "'_' has no meaning here: a name begins with a letter, and a bracket takes no index"
        )
    if token == "'":
        return GcbsError("a prime has no meaning here. Write dx/dt, and write out a force -V'(x)")
    if token in "∑\N{COMBINING MACRON}\N{COMBINING OVERLINE}":
        return GcbsError("write a mean over the units as mean(x), and a sum as N*mean(x)")
    return GcbsError(f"{token!r} has no meaning here. Use numbers, names, + - * / ** and brackets")


def unknown_function(name: str, functions: Iterable[str]) -> GcbsError:
    """Return the refusal of a name before a bracket."""
    # The nearest in spelling to one of these would be a different function.
    others = {
        "log": "ln",
        "sign": "sgn",
        "atan": "arctan",
        "step": "H Theta heaviside Heaviside",
        "1/cosh": "sech",
        "1/tanh": "coth",
        "1/tan": "cot",
        "1 - erf(x)": "erfc",
        "log(x)/log(10)": "log10",
        "x**n": "pow power",
        "mean": "E avg average",
        "N*mean": "sum Sum Sigma",
        "mean((x - mean(x))**2)": "var Var variance",
        "sqrt(mean((x - mean(x))**2))": "std",
    }
    for meant, names in others.items():
        if name in names.split():
            return GcbsError(f"unknown function {name}; a product needs its *. Write {meant}")
    return GcbsError(f"unknown function {name}; a product needs its *. {nearest(name, functions)}")


def at_another_time(name: str) -> GcbsError:
    """Return the refusal of a name such as S(t - 100)."""
    if name == "F":
        return GcbsError("F is taken at the time t alone. Shift the waveform, as in sin(phase - 1)")
    return GcbsError(
        f"{name} is taken at the time t alone, since gcbs has no delays. A memory that fades over "
        f"a time tau is a further variable, dy/dt = ({name} - y)/tau, but that is another model"
    )


def unknown_name(name: str, variables: Collection[str], known: list[str]) -> GcbsError:
    """Return the refusal of a name without a value. `known` holds all those that have one."""
    start = f"unknown name {name}, which `parameters` does not give"
    # The nearest name may be another physical thing, so it is the last hint.
    if re.fullmatch(r"(eta|zeta|noise|dW|W)([0-9]*|_\w+)", name):
        return GcbsError(
            f"{start}. Give it a value there or, if it is a white noise, write xi, xi2, …"
        )
    if name == "e":
        return GcbsError(f"{start}. For Euler's number write exp(x) in place of e**x")
    if name == "i":
        return GcbsError(f"{start}. Numbers are real: write out real and imaginary parts")
    if name == "dt":
        return GcbsError(f"{start}. A derivative is that of one variable, as in dx/dt")
    if name[0] == "d" and name[1:] in (*known, "U", "V"):
        return GcbsError(f"{start}. Only dx/dt is a derivative: write out a force such as -dV/dx")
    for first, second in ((name[:k], name[k:]) for k in range(1, len(name))):
        if first in variables and second.isdigit():
            return GcbsError(f"{start}. For a power write {first}**{second}")
        if first in variables and second in ("_i", "_j"):
            return GcbsError(
                f"{start}. Write {first} for the unit's own, and mean({first}) for all"
            )
        if first in known and second in known:
            return GcbsError(f"{start}. For a product write {first}*{second}")
    return GcbsError(f"{start}. {nearest(name, known)}")


def taken_name(name: str, what: str) -> GcbsError:
    """Return the refusal of a variable or a definition that is named like something of gcbs's."""
    start = f"{name} cannot be the name of a {what}"
    rename = f"rename yours wherever it stands, as to {'y' if name == 'xi' else f'{name}1'}"
    if name == "xi":
        return GcbsError(f"{start}: it is the white noise. Drop an index i, or {rename}")
    if name == "F":
        return GcbsError(f"{start}: it is the drive, which A, Omega and waveform set. Or {rename}")
    if name == "S":
        return GcbsError(f"{start}: it is the first variable's mean already. Use that, or {rename}")
    if name in ("theta", "N", "D", "A", "Omega", "duty"):
        return GcbsError(f"{start}: it is a key of its own. Give its value there, or {rename}")
    return GcbsError(f"{start}: it has a meaning already, so {rename}")


def no_equation(line: str) -> GcbsError:
    """Return the refusal of a line that neither gives a derivative nor defines a name."""
    start = f"{line[:40]!r} is no equation"
    if re.match(r"\w+\s*\(\s*(t\s*=\s*)?0\s*\)\s*=", line):
        return GcbsError(f"{start}. Give the first state as the key start")
    if re.match(r"\w+\s*\([\w\s,]+\)\s*=", line):
        return GcbsError(f"{start}. Define a name without arguments, as in f = x - x**3")
    if "\\" in line:
        return misplaced("\\")
    return GcbsError(f"{start}. Write it as dx/dt = …")
