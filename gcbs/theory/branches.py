"""The stationary states of infinitely many units of one variable, without a drive.

With S held, a unit's density has the mean m(S). A branch is a root of m(S) - S. It is unstable
where m grows faster than S. Under attractive coupling it is otherwise stable.
"""

from typing import NamedTuple

import numpy as np

from gcbs.physics.outcome import Estimate, Outcome, Reason
from gcbs.physics.point import Point
from gcbs.survey import conversion, landmarks
from gcbs.theory.held_unit import SCALE, HeldUnit

# S is scanned at places that lie 2.5 % of their distance apart, up to 1000 widths from the centre.
_SCAN = SCALE * np.sinh(np.linspace(-10.6, 10.6, 848))
_ZOOMS, _FINER = 3, 8  # into each place where m(S) comes close to S
_MOST_PLACES = 32  # to zoom into at once. More than that are the noise of the quadrature.
NODES = 257, 1025, 4097  # of the quadrature, in turn until the roots are within the tolerance
_TOLERANCE = 1e-5  # of 1 + |S|. A force that jumps may miss it, and is `ok` up to ten times that.
_CONTINUUM = 28  # places of the scan, a factor of 2. If m equals S at so many, no root is isolated.


class _Scan(NamedTuple):
    S: np.ndarray  # in rising order
    excess: np.ndarray  # m(S) - S
    error: np.ndarray  # of the quadrature


@conversion.solver(at_Omega=False)
@np.errstate(all="ignore")
def solve(point: Point, tries: tuple[int, ...] = NODES) -> Outcome:
    """Return the `branches` in rising order, with their errors, and whether each is `stable`."""
    survey = landmarks.of_point(point)
    unit = HeldUnit(survey)
    if survey.elsewhere is not None and not unit.follows_force:
        return _doubtful("a pole of the force or a zero of the noise divides the range; give start")
    for nodes in tries:
        scan = _Scan(_SCAN, *unit.excess(_SCAN, nodes))
        if _is_continuum(scan):
            return _doubtful("every S in a range is stationary, so the start decides")
        S, errors, falls = _roots(unit, scan, nodes)
        if (worst := (errors / (1 + abs(S))).max(initial=0)) < _TOLERANCE:
            break
    if point.dynamics.symmetric and len(S) % 2:
        S = (S - S[::-1]) / 2
    if point.start:
        low, high = survey.interval
        kept = (low - _TOLERANCE <= S) & (high + _TOLERANCE >= S)
        S, errors, falls = S[kept], errors[kept], falls[kept]
    if not len(S):
        return _doubtful("no branch was found: the density has no mean, or none that S can equal")
    for end in filter(None, map(unit.end_that_is_met, S)):
        where = point.dynamics.in_words(0, end.place)
        return _doubtful(f"the units reach {where}, {end.kind}")
    stable = [own and not unit.oscillates(root) for root, own in zip(S, falls, strict=True)]
    index = np.arange(len(S))
    found = {
        "branches": Estimate(S, approximation=errors, at=index),
        "stable": Estimate(np.array(stable, float), at=index),
    }
    rough = Reason(
        "imprecise", "words", {"words": "the quadrature does not settle on the branches"}
    )
    return Outcome(found, reasons=() if worst < 10 * _TOLERANCE else (rough,), method="solved")


def _doubtful(words: str) -> Outcome:
    return Outcome(reasons=(Reason("unresolved", "words", {"words": words}),), method="solved")


def _is_continuum(scan: _Scan) -> bool:
    """Whether m(S) equals S over a whole range. Close to 0 it nearly does at any transition."""
    is_equal = (abs(scan.excess) < _TOLERANCE * abs(scan.S)) & (abs(scan.S) > 10 * SCALE)
    return bool(is_equal.sum() >= _CONTINUUM)


def _roots(unit: HeldUnit, scan: _Scan, nodes: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the roots of m(S) - S, their errors, and whether it falls through each."""
    for _ in range(_ZOOMS):
        cells = _promising(scan)
        new = np.linspace(scan.S[cells], scan.S[cells + 1], _FINER + 1)[1:-1].ravel()
        merged = np.hstack([scan, [new, *unit.excess(new, nodes)]])
        scan = _Scan(*merged[:, merged[0].argsort()])
    S, excess, error = scan
    # Only a sign that is beyond the error of the quadrature counts.
    known = np.flatnonzero(~(abs(excess) <= error))
    changes = excess[known[:-1]] * excess[known[1:]] < 0
    before = known[:-1][changes]
    after = known[1:][changes]
    slope = (excess[after] - excess[before]) / (S[after] - S[before])
    roots = S[before] - excess[before] / slope
    return roots, np.maximum(error[before], error[after]) / abs(slope), slope < 0


def _promising(scan: _Scan) -> np.ndarray:
    """Return the cells of the scan that may hold a root, by the index of their lower end.

    One lies where the excess changes its sign. Two that are about to merge hide where it dips.
    """
    excess = np.where(abs(scan.excess) > scan.error, scan.excess, 0)
    size = abs(excess)
    crossings = np.flatnonzero(np.sign(excess[1:]) * np.sign(excess[:-1]) < 0)
    dips = 1 + np.flatnonzero((size[1:-1] < size[:-2]) & (size[1:-1] <= size[2:]))
    deepest = dips[size[dips].argsort()[:_MOST_PLACES]]
    around_dips = np.add.outer(deepest, np.arange(-2, 2))
    cells = np.unique(np.append(around_dips, crossings))
    return cells[(cells >= 0) & (cells < len(size) - 1)]
