"""Derivatives in an observable, such as mean(dx/dt).

White noise has no value at an instant, and in Itô's calculus it has no mean. So dx/dt stands for
Itô's drift of x, wherever the two have the same average over time.
"""

from collections.abc import Collection, Mapping

from gcbs.errors import GcbsError
from gcbs.physics import statements
from gcbs.physics.calculus import is_mean, linear_parts
from gcbs.physics.expression import Tree, is_derivative, names, substitute


def as_drifts(observable: Tree, drifts: Mapping[str, Tree], noisy: Collection[str]) -> Tree:
    """Return the observable with the drift of each variable in place of its derivative.

    `drifts` are Itô's, by variable, and `noisy` names the variables that a white noise enters.
    """
    by_derivative = {f"d{variable}/dt": drift for variable, drift in drifts.items()}
    tree = substitute(observable, {"dS/dt": ("mean", next(iter(by_derivative)))})
    if outside := sorted(statements.derivatives(tree, within_means=False)):
        raise GcbsError(f"the observable is made of means, so write mean({outside[0]})")
    if unknown := sorted(filter(is_derivative, names(tree) - {*by_derivative})):
        variables = ", ".join(drifts)
        raise GcbsError(f"the observable has {unknown[0]}, but the variables are {variables}")
    for variable in noisy:
        _check_averages_out(tree, f"d{variable}/dt", drifts)
    return substitute(tree, by_derivative)


def _check_averages_out(observable: Tree, derivative: str, variables: Collection[str]) -> None:
    """Refuse what the noise adds a part of its own to, such as mean(x*dx/dt) or mean(dx/dt)**2."""

    def moves(name: str) -> bool:
        return name in variables or is_mean(name) or is_derivative(name)

    parts = linear_parts(_of_one_unit(observable), derivative)
    if parts is None or any(map(moves, names(parts[1]))):
        raise GcbsError(
            f"{derivative} holds white noise, so it can only be added, times a factor that is free "
            f"of the state. Observe mean({derivative}), or write out its drift"
        )


def _of_one_unit(tree: Tree) -> Tree:
    """Return the tree with the term of each mean in place of that mean."""
    if not isinstance(tree, tuple):
        return tree
    operands = [_of_one_unit(operand) for operand in tree[1:]]
    return operands[0] if tree[0] == "mean" else (tree[0], *operands)
