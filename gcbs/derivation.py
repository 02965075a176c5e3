"""A closure's equations for a reader, as text or as LaTeX."""

import re
import textwrap
from collections.abc import Callable, Iterator
from functools import reduce
from typing import Any, NamedTuple

from gcbs.config import schema, values
from gcbs.errors import GcbsError
from gcbs.figures import labels
from gcbs.physics import closure, equations, expression, printing
from gcbs.physics.calculus import is_mean, times
from gcbs.physics.closure import STRENGTH, Closure
from gcbs.physics.expression import Tree, spell, substitute
from gcbs.physics.moments import is_moment, name_of, powers_of
from gcbs.physics.polynomials import Polynomial, factor, total
from gcbs.physics.printing import Style

_WIDTH = 100  # characters in a line of text
_WIDTH_IN_TEX = 44  # symbols in a line of LaTeX


class _Line(NamedTuple):
    left: str
    terms: list[str]  # of its right-hand side, each with its sign


class _Section(NamedTuple):
    words: str
    lines: list[_Line]


def derive(order: int, *, latex: bool = False, **system: Any) -> str:
    """Derive the equations of a closure, in central moments and with the parameters by name.

    Args:
        order: The closure sets all cumulants above it to 0. From 2 to 8.
        latex: Write a LaTeX document in place of text.
        **system: Keys of a config's `system`. `equations` and `calculus` enter. Only a parameter
            in an exponent needs a value.

    Returns:
        The equations that the model `cumulant<order>` simulates, with their noises.

    Raises:
        GcbsError: For bad input, equations that are no polynomials, or too many moments.

    Example:
        >>> print(gcbs.derive(3, equations="dx/dt = a*x - x**3 + theta*(S - x) + F + xi"))
    """
    derived = _closure(values.named("order", order, schema.ORDER), system)
    if latex:
        return _as_latex(list(_Reading(derived, latex=True).sections()))
    return _as_text(list(_Reading(derived, latex=False).sections()))


def _closure(order: int, keys: dict[str, Any]) -> Closure:
    stated = {key: value for key, value in keys.items() if value is not None}
    system = schema.check(schema.System, stated)
    given = system.parameters
    try:
        parsed = equations.parse(system.equations, given, system.observable, system.calculus)
        named = [name for name in parsed.parameters if name not in equations.RESERVED]
        parsed.check_parameters({*given, *named})
        parsed.check_calculus(system.calculus)
        if lacking := sorted({*closure.in_exponents(parsed)} & {*named} - {*given}):
            raise GcbsError(f"the parameter {lacking[0]} is an exponent, and so needs a value")
        return closure.derive(parsed, system.calculus, order, given)
    except GcbsError as error:
        raise GcbsError(values.sentence(str(error))) from None


class _Reading:
    """The sections of the answer, in one of the two styles."""

    def __init__(self, derived: Closure, latex: bool) -> None:
        self.closure = derived
        self.moments = derived.moments
        self.latex = latex
        self.style = _tex_style(self._symbol) if latex else _text_style(self._symbol)

    def sections(self) -> Iterator[_Section]:
        derived = self.closure
        order = self.moments.order
        yield _Section(
            f"The closure of order {order} follows the means and these central moments of the N "
            "units:",
            [self._meaning(name) for name in ("S", *map(name_of, self.moments.central))],
        )
        if self.moments.has_q:
            known = [*map(self._meaning, self.moments.of_q)]
            yield _Section("The moments of q are fixed, and the odd ones are 0:", known)
        yield _Section("In Ito's calculus they obey", list(self._equations()))
        if noises := list(self._covariances()):
            yield _Section(self._about_noises(), noises)

        parts = [*derived.drifts, *(part for row in derived.covariance for part in row)]
        parts += [part for column in derived.common for part in column]
        used = set().union(*(part.names for part in parts))
        needed = derived.needed_for(used)
        if closing := [self._line(name, needed[name]) for name in needed if is_moment(name)]:
            yield _Section(f"All cumulants above the order {order} are 0. That gives", closing)
        if means := [self._line(name, needed[name]) for name in needed if is_mean(name)]:
            yield _Section("The other means are", means)

    def _equations(self) -> Iterator[_Line]:
        derived = self.closure
        common = derived.equations.noises[derived.equations.own_noises :]
        for row, name in enumerate(self.moments.state):
            terms = self._terms(derived.drifts[row])
            if derived.covariance[row][row]:
                terms.append(f"+ {self._indexed('eta', self._index(name))}")
            for noise, column in zip(common, derived.common, strict=True):
                coefficient = self._terms(column[row])
                terms += [self._times(term, noise) for term in coefficient]
            symbol = self._symbol(name)
            yield _Line(rf"\frac{{d {symbol}}}{{dt}}" if self.latex else f"d{symbol}/dt", terms)

    def _times(self, term: str, noise: str) -> str:
        symbol = self._symbol(noise)
        return term[:2] + symbol if term[2:] == "1" else self.style.product([term, symbol])

    def _about_noises(self) -> str:
        eta = self._indexed("eta", "a")
        other = self._indexed("eta", "b")
        C = self._indexed("C", "a,b")
        if self.latex:
            law = rf"$\langle {eta}(t)\,{other}(s) \rangle = (2D/N)\,{C}\,\delta(t - s)$"
        else:
            law = f"<{eta}(t) {other}(s)> = (2*D/N)*{C}*delta(t - s)"
        shared = " Each common noise has the strength D." * bool(self.closure.common)
        return f"The units' own noises give {law}.{shared} The covariances that are not 0 are"

    def _covariances(self) -> Iterator[_Line]:
        indices = [*map(self._index, self.moments.state)]
        for first, index in enumerate(indices):
            for second in range(first, len(indices)):
                if entry := self.closure.covariance[second][first]:
                    left = self._indexed("C", f"{index},{indices[second]}")
                    yield _Line(left, self._terms(entry))

    def _meaning(self, name: str) -> _Line:
        """Return the line that says what a moment is the mean of."""
        moments = self.moments
        deviations = [("-", *pair) for pair in zip(moments.variables, moments.means, strict=True)]
        inside: Tree = moments.variables[0]
        if name != "S":
            pairs = zip([*deviations, "q"], powers_of(name), strict=False)
            powers = (y if power == 1 else ("**", y, float(power)) for y, power in pairs if power)
            inside = reduce(times, powers)
        return _Line(self._symbol(name), [f"+ {self._whole(('mean', inside))}"])

    def _line(self, name: str, value: Polynomial) -> _Line:
        return _Line(self._symbol(name), self._terms(value))

    def _terms(self, polynomial: Polynomial) -> list[str]:
        return printing.terms(self._merged(polynomial), self.style)

    def _merged(self, polynomial: Polynomial) -> Polynomial:
        """Return it with D for the strength of the noise, which a user's own D then joins."""
        parts = polynomial.collected(lambda tree: tree == STRENGTH).items()
        return total(inner * factor("D", len(strength)) for strength, inner in parts)

    # Names

    def _whole(self, tree: Tree) -> str:
        """Return a tree of the user's names."""
        if not self.latex:
            return spell(tree)
        means = {name: expression.parse(name) for name in expression.names(tree) if is_mean(name)}
        return _without_idle_braces(labels.typeset(substitute(tree, means)))

    def _symbol(self, tree: Tree) -> str:
        if is_moment(tree):
            return self._indexed(tree[0], self._index(tree))
        is_closed = not isinstance(tree, tuple) or tree[0] in expression.FUNCTIONS
        return self._whole(tree) if is_closed else f"({self._whole(tree)})"

    def _index(self, name: str) -> str:
        """Return the index of a moment: its degree if there is one variable, and else its names."""
        variables = self.moments.all_variables
        if not is_moment(name):
            powers = [int(mean == name) for mean in self.moments.means]
        else:
            powers = list(powers_of(name))
        if len(variables) == 1:
            return str(powers[0])
        chosen = [own for own, power in zip(variables, powers, strict=False) for _ in range(power)]
        if self.latex:
            return " ".join(map(labels.symbol, chosen))
        return ("" if max(map(len, variables)) == 1 else " ").join(chosen)

    def _indexed(self, letter: str, index: str) -> str:
        """Return such as M_xy. If the user has a name like that, it has a prime."""
        taken = self.closure.equations.names | {*self.moments.variables}
        prime = "'" * any(re.fullmatch(rf"{letter}(_\w+|[0-9]+)", name) for name in taken)
        if self.latex:
            symbol = f"{{{labels.symbol(letter)}'}}" if prime else labels.symbol(letter)
            return f"{symbol}_{{{index}}}"
        return f"{letter}{prime}_{index}" if index.isalnum() else f"{letter}{prime}[{index}]"


def _text_style(symbol: Callable[[Tree], str]) -> Style:
    def quotient(above: list[str], below: list[str]) -> str:
        denominator = f"({'*'.join(below)})" if len(below) > 1 else below[0]
        return f"{'*'.join(above)}/{denominator}"

    return Style(symbol, lambda number: f"{number:.12g}", "{}**{}", "({})", "*".join, quotient)


def _tex_style(symbol: Callable[[Tree], str]) -> Style:
    product = r"\,".join

    def quotient(above: list[str], below: list[str]) -> str:
        return rf"\frac{{{product(above)}}}{{{product(below)}}}"

    def number(value: float) -> str:
        return labels.number(value, digits=12).strip("$")

    return Style(symbol, number, "{}^{{{}}}", r"\left({}\right)", product, quotient)


def _without_idle_braces(text: str) -> str:
    """Return a figure's TeX as one would type it."""
    text = re.sub(r"\\mathrm\{([0-9.]+)\}", r"\1", text)
    return re.sub(r"(?<![\w^])\{([A-Za-z]|\\[A-Za-z]+)\}(?![A-Za-z])", r"\1", text)


def _broken(terms: list[str], width: int, size: Callable[[str], int]) -> list[str]:
    """Return a sum in lines of up to this width. It is broken only between terms."""
    lines: list[list[str]] = [[]]
    for term in terms:
        if lines[-1] and size(" ".join([*lines[-1], term])) > width:
            lines.append([])
        lines[-1].append(term)
    return [printing.joined(lines[0]), *map(" ".join, lines[1:])]


def _as_text(sections: list[_Section]) -> str:
    paragraphs = []
    for words, lines in sections:
        shown = [textwrap.fill(words, _WIDTH)]
        for left, terms in lines:
            front = f"    {left} = "
            rows = _broken(terms, _WIDTH - len(front), len)
            shown.append(front + ("\n" + " " * len(front)).join(rows))
        paragraphs.append("\n".join(shown))
    return "\n\n".join(paragraphs)


def _as_latex(sections: list[_Section]) -> str:
    def symbols(text: str) -> int:
        return len(
            re.findall(r"\\[A-Za-z]+|[^\\{}^_, ]", re.sub(r"\\(mathrm|frac|left|right)", "", text))
        )

    body = []
    for words, lines in sections:
        rows = []
        for left, terms in lines:
            rows.append(
                f"{left} &= " + " \\\\\n&\\quad ".join(_broken(terms, _WIDTH_IN_TEX, symbols))
            )
        words = re.sub(r"(?<= )([NDq])\b", r"$\1$", words).replace("Ito", r"It\^o")
        body += [words, r"\begin{align*}", " \\\\\n".join(rows), r"\end{align*}"]
    head = [r"\documentclass{article}", r"\usepackage{amsmath}", r"\allowdisplaybreaks"]
    return "\n".join([*head, r"\begin{document}", *body, r"\end{document}"])
