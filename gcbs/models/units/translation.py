"""A unit's equations as the functions of a kernel.

Equations of one form give one source, whatever their values, and so compile once.
"""

import itertools
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

from gcbs.kernels.writer import VOCABULARY, Writer
from gcbs.models.units.scheme import Unit
from gcbs.physics.calculus import derivative, is_mean, over, times, total
from gcbs.physics.dynamics import Dynamics
from gcbs.physics.expression import Tree, names, nodes

# Terms with nothing but these are quicker to compute again than to keep.
_CHEAP = ("+", "-", "neg", "*", "**")


class Translation(NamedTuple):
    unit: Unit
    constants: tuple[float, ...]
    kept: int  # terms of each unit


def translate(dynamics: Dynamics) -> Translation:
    """Return the functions of a unit, and what they need."""
    given, writer = dynamics.equations, Writer(dynamics.values, dynamics.equations.variables)
    coefficients = list(itertools.chain(*given.coefficients))
    terms = given.means_in(*dynamics.drifts, *coefficients, given.observable)
    # The drift often needs a unit's term too, as that of Kuramoto's phases needs sin x and cos x.
    in_drift = {node for drift in dynamics.drifts for node, _ in nodes(drift)}
    kept = [term for term in terms.values() if term in in_drift and _is_costly(term)]
    places = {term: f"kept[{len(kept)} * i + {k}]" for k, term in enumerate(kept)}
    of_unit = _parts("u", given.variables) | {"q": "like(lanes, p.q[i])"}
    of_all = _parts("m", list(terms)) | {"F": "like(lanes, F)"}

    def function(head: str, trees: Sequence[Tree], moving: Mapping[Tree, str], **more: Any) -> str:
        return _function(head, *writer.body(trees, moving, by_step=" h," in head), **more)

    own, count = given.own_noises, len(given.noises)
    rows = [f"xi[first + {own} * i + {k}]" for k in range(own)]
    rows += [f"xi[first + p.own + {k}]" for k in range(count - own)]
    noises = [total(map(times, row, given.noises)) for row in zip(*given.coefficients, strict=True)]
    turned = [
        f"wrapped({of_unit[v]})" if v in dynamics.angles else of_unit[v] for v in given.variables
    ]
    stores = [places.get(term) for term in terms.values()]
    # The diffusion of the observable is the mean of its squared own kicks over N, and the square of
    # the mean of each common kick. Before those stands the unit's own, for escapes of single units.
    kicks = [_squares(column[0] for column in given.coefficients), _squares(given.kicks[:own])]
    kicks += given.kicks[own:]
    labels = [f"kick {k}" for k in range(len(kicks))]
    diffusion = total([over(labels[1], "units"), _squares(labels[2:])])
    source = [
        function("terms(u, i, p, kept)", list(terms.values()), of_unit, stores=stores),
        function("drift(u, m, F, h, i, p, kept)", dynamics.drifts, of_unit | of_all | places),
        f"def increments(xi, first, i, p):\n    return stack(({', '.join(rows)},))",
        function("noise(u, m, w, i, p)", noises, of_unit | of_all | _parts("w", given.noises)),
        f"def in_range(u):\n    return stack(({', '.join(turned)},))",
        function("observable(m, F, p)", [given.observable], of_all, stacked=False),
    ]
    feels = "unit" if given.multiplicative else "nothing"
    feels = "means" if any(map(is_mean, given.noise_names)) else feels
    slopes = [derivative(g, given.variables[0]) for g in coefficients]
    is_linear = not any(given.variables[0] in names(slope) for slope in slopes)
    if feels == "unit" and is_linear and len(given.variables) == 1 and own == count:
        sums = _squares(coefficients), total(map(times, coefficients, slopes)), _squares(slopes)
        source.append(function("merged(u, i, p)", sums, of_unit))
        feels = "one variable"
    is_steady = not set().union(*map(names, kicks)) & {*of_unit, *of_all}
    if not is_steady:
        of_kicks = _parts("m", labels) | {"units": "like(lanes, p.N)"}
        source += [
            function("kicks(u, m, F, i, p)", kicks, of_unit | of_all),
            function("diffusion(m, p)", [diffusion], of_kicks, stacked=False),
        ]
    only_S = list(terms) == ["S"] and given.observable == "S"
    unit = _defined("\n\n".join(source), len(given.variables), only_S, feels)
    return Translation(unit, tuple(writer.constants), len(kept))


def _parts(stack: str, listed: Sequence[str]) -> dict[Tree, str]:
    return {name: f"{stack}[{k}]" for k, name in enumerate(listed)}


def _squares(trees: Any) -> Tree:
    return total(times(tree, tree) for tree in trees)


def _is_costly(term: Tree) -> bool:
    return any(isinstance(node, tuple) and node[0] not in _CHEAP for node, _ in nodes(term))


def _function(
    head: str,
    lines: list[str],
    results: list[str],
    stores: Sequence[str | None] = (),
    stacked: bool = True,
) -> str:
    """Return the source of a function. Its first argument is a stack, and it also takes p."""
    first = head[head.index("(") + 1]
    body = [f"lanes, c = {first}[0], p.constants", *lines]
    body += [f"{place} = {result}" for place, result in zip(stores, results, strict=False) if place]
    body.append(f"return stack(({', '.join(results)},))" if stacked else f"return {results[0]}")
    return "\n    ".join([f"def {head}:", *body])


@cache
def _defined(source: str, variables: int, only_S: bool, noise_feels: str) -> Unit:
    scope: dict[str, Any] = dict(VOCABULARY)
    exec(source, scope)
    written = {name: scope[name] for name in scope.keys() - {*VOCABULARY, "__builtins__"}}
    return Unit(source, variables, only_S, noise_feels, **written)
