"""The density of one variable as a deterministic system: hops between the nodes of a uniform grid.

The state p holds the share of all units at each node, with a block of nodes for each value of q.
Its adjoint is phi = d psi/dx on the edges. Working with that gradient drops the constant part of
psi, which would resonate with the drive.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from gcbs.theory.fokker_planck import turning
from gcbs.theory.fokker_planck.diversity import WIDEST
from gcbs.theory.fokker_planck.domain import MAX_NODES, Region, between, boltzmann
from gcbs.theory.fokker_planck.equation import FREE_TO_TURN
from gcbs.theory.fokker_planck.links import Links
from gcbs.theory.fokker_planck.rates import Hops, Rates
from gcbs.theory.numerics.refinement import TOLERANCE, Budget, Outgrown, Unresolved
from gcbs.theory.system import Linearization, System

AT_THE_ENDS = 1e-6  # the most probability that may touch an end of the domain
MOST_NODES = 400_000  # over all values of q. It bounds the memory.
# The spacing of q shrinks by this factor at each level, and is the region's own at level 2. Its
# error falls exponentially, and so faster than that of the grid.
_Q_SHRINKS = 0.75
# A peak that travels round a circle needs this many times more nodes than one at rest.
_TRAVELLING = 2
_MOST_STARTS = 5
_LOCKING = 3  # times the usual rates and frequencies. No unit that is faster locks to the others.
_WIDEST_MARGIN = 2.0  # by which a domain is widened, in units of its first width


class Chain(System):
    """The grid's spacing halves from one level to the next."""

    precision = np.float32

    def __init__(self, region: Region, level: int, budget: Budget) -> None:
        self.region = region
        self.equation = equation = region.equation
        self.budget = budget
        self.level = level
        self.drive = equation.drive
        self.symmetric = equation.symmetric
        self.roughness = equation.roughness
        self.is_linear = not equation.felt
        self.has_fixed_gradient = equation.has_fixed_gradient
        self.kinds = equation.kinds(min(region.spacing * _Q_SHRINKS ** (level - 2), WIDEST))
        self.domains = [region.domain(q) for q in self.kinds.q.tolist()]
        # The values of q change with the level, and must have no say in the number of nodes.
        deciding = [region.domain(q) for q in equation.kinds(WIDEST).q.tolist()]
        if equation.is_circle and not region.fixed:
            deciding = [replace(own, stiffness=_TRAVELLING**2 * own.stiffness) for own in deciding]
        count = max(domain.count(equation.noise) for domain in deciding) * 2**level
        self.size = self.costate_size = count * len(self.domains)
        if self.size > MOST_NODES:
            raise Unresolved("the noise is too weak for the largest grid")
        nodes = np.array([domain.nodes(count) for domain in self.domains])
        spacings = np.array([(domain.high - domain.low) / count for domain in self.domains])
        self.links = Links(len(nodes), count, equation.is_circle)
        self.x = nodes.ravel()
        self.dx = spacings.repeat(count)
        self.q = self.kinds.q.repeat(count)
        self.edges = between(np.hstack([nodes, nodes[:, -1:] + spacings[:, None]])).ravel()
        self.rates = Rates(region, self.links, self.edges, self.q, self.dx, budget)
        self.felt = equation.terms(equation.felt, self.x, self.q, self.dx)  # [mean, node]
        self.seen = equation.terms(equation.seen, self.x, self.q, self.dx)
        self.felt_slopes = self.links.rise(self.felt) / self.dx  # [mean, edge]
        self.seen_slopes = self.links.rise(self.seen) / self.dx
        self._identity = np.eye(len(self.felt))
        self._shares = self.kinds.shares.repeat(count)
        usual = self.kinds.shares.argmax()
        # An angle that feels no force still relaxes, by diffusion.
        self.stiffness = max(self.domains[usual].stiffness, equation.noise * equation.is_circle)
        self.width = float(np.ptp(self.seen.reshape(-1, *nodes.shape)[:, usual], axis=1).max())
        # Of a line, the grid that decides how many states there are is finer than one that only
        # starts the refinement. A circle's is that fine already.
        self.search_level = (
            0 if equation.is_circle else 1 + (len(nodes) == 1 and bool(equation.felt))
        )

    # The motion

    def rate(self, u: np.ndarray, F: float) -> np.ndarray:
        return self.links.inflow(self.rates.flux(self.rates.hops(self.felt.dot(u), F), u))

    def implicit(self, known: np.ndarray, guess: np.ndarray, h: float, F: float) -> np.ndarray:
        hops = self.rates.hops(self.felt.dot(guess), F)
        flux = self.rates.flux(hops, guess)
        # Solving for the change of p keeps round-off from leaking probability between wells.
        # The tiny offset keeps the tails out of the slow subnormal range.
        rows = (known - guess + h * self.links.inflow(flux) + 1e-200)[None]
        if not self.is_linear:
            pulls = self.pulls(hops, self.rates.on_edges(hops, guess), flux)
            rows = np.concatenate([rows, h * self.links.inflow(pulls)])
        self.spend(rows)
        rows = self.links.relaxed(hops.right, hops.left, h, rows)
        if self.is_linear:
            return guess + rows[0]
        # The other rows say how p follows each mean, and the means must be those of the new p.
        moved = self.felt.dot(rows.T)
        return guess + rows[0] + self.fed_back(moved[:, 1:], moved[:, 0]).dot(rows[1:])

    def pulls(self, hops: Hops, on_edges: np.ndarray, flux: np.ndarray) -> np.ndarray:
        """Return the derivative of the flux by each mean, as [mean, edge]."""
        found = hops.speeds * (on_edges / self.dx)
        return found if hops.spreading is None else found + hops.spreading * flux

    def fed_back(self, loop: np.ndarray, first: np.ndarray) -> np.ndarray:
        """Return the y that solves y = first + loop y. Leading axes are separate cases."""
        if len(self.felt) == 1:  # which spares the overhead of a solver
            return first / (1 - loop[..., 0])
        return np.linalg.solve(self._identity - loop, first[..., None])[..., 0]

    def spend(self, rows: np.ndarray) -> None:
        """Count the work of solving for these rows. A circle has one more, and a longer set-up."""
        more = rows.nbytes // 8 // len(rows) + 2000 if self.links.is_circle else 0
        self.budget.spend(rows.nbytes // 8 + more)

    def observe(self, u: np.ndarray, F: float) -> float:
        return self.equation.observable(self.seen.dot(u), F)

    def linearized(self, u: np.ndarray, F: float) -> Linearization:
        return _Adjoint(self, u, F)

    # States to start from

    def held(self, force: np.ndarray) -> np.ndarray:
        """Return the Boltzmann density of a force on the edges. A circle is cut open for it."""
        shape = self.links.shape
        dx = self.dx.reshape(shape)[:, :1]
        p = boltzmann(force.reshape(shape)[:, :-1], dx, self.equation.noise)
        return p.ravel() * self._shares

    def peak(self, centre: float, concentration: float) -> np.ndarray:
        """Return a von Mises density on the circle."""
        p = np.exp(concentration * np.cos(self.x - centre) * self._can_lock)
        return p * self._shares / self.links.sums(p)

    @cached_property
    def _can_lock(self) -> np.ndarray:
        """At each node of a circle, whether its kind of units turns about as fast as most do.

        The others lie in the tails of a diversity such as Lorentz's. They start even, since a peak
        of theirs would spin to no effect, and hold down the time step.
        """
        forces = self.rates.forces(self.region.means[0], 0.0)[0]
        speeds = forces.reshape(self.links.shape).mean(axis=1)
        low, middle, high = np.interp([-1.5, 0, 1.5], self.kinds.q, speeds)
        reach = _LOCKING * (self.stiffness + max(abs(high - middle), abs(low - middle)))
        return (abs(speeds - middle) < reach).repeat(self.links.shape[1])

    def neutral(self) -> np.ndarray:
        return self._neutral

    @cached_property
    def _neutral(self) -> np.ndarray:
        if self.links.is_circle:
            return self.peak(0.0, 0.0)
        means = self.region.means
        middle = (means.min(axis=0) + means.max(axis=0)) / 2
        return self.held(self.rates.forces(middle, 0.0)[0])

    def starts(self) -> list[np.ndarray]:
        if self.links.is_circle:
            # Narrow peaks all round and a nearly even density, none of which has a symmetry.
            centres = 0.3 + np.pi / 2 * np.arange(1 if self.equation.turns else 4)
            even = 0.9 * self.peak(1.0, 0.3) + 0.1 * self.peak(2.5, 2.0)
            return [*(self.peak(centre, 6.0) for centre in centres), even]
        extremes = [self.held(self.region.bound(side, self.edges, self.q)) for side in (-1, 1)]
        if self.is_linear or not (self.attracts and self.repels):
            return extremes
        found = [*extremes, self.neutral()]
        for means in self.region.means:
            p = self.held(self.rates.forces(means, 0.0)[0])
            # Closer states than this have most of their probability in common.
            if len(found) < _MOST_STARTS and all(abs(p - other).sum() > 1 for other in found):
                found.append(p)
        return found

    def disturbance(self, u: np.ndarray) -> np.ndarray:
        # A tilt moves probability both within wells and between them. The second terms excite the
        # modes of the other parity, and q those that set the kinds of units against each other.
        if self.links.is_circle:
            tilt = (np.sin(self.x + 0.7) + np.cos(2 * self.x + 0.3) / 2) * self._can_lock
        else:
            y = np.tile(np.linspace(-1, 1, self.links.shape[1]), len(self.domains))
            tilt = y + y * y / 2
        tilt = tilt * (1 + np.tanh(self.q) / 2)
        return u * (tilt - self.links.sums(tilt * u) / self._shares)

    @cached_property
    def _pulls(self) -> np.ndarray:
        """Values of both signs, unless it is known that the units attract or repel each other."""
        equation = self.equation
        if self.is_linear:
            return np.zeros(1)
        slopes = self.felt_slopes[0]
        is_monotonic = slopes.min() >= 0 or slopes.max() <= 0
        is_plain = len(self.felt) == 1 and equation.is_linear_in_means and not equation.is_circle
        if not (is_plain and is_monotonic):
            return np.array([-1.0, 1.0])
        pulls = [self.rates.forces(self.region.means[0], F)[1] for F in equation.pushes]
        return np.array(pulls) * np.sign(slopes.sum())

    @property
    def attracts(self) -> bool:  # type: ignore[override]
        return bool(self._pulls.max() > 1e-12 * np.abs(self._pulls).max())

    @property
    def repels(self) -> bool:  # type: ignore[override]
        return bool(self._pulls.min() < -1e-12 * np.abs(self._pulls).max())

    # Resolution

    def at_level(self, level: int) -> "Chain":
        return Chain(self.region, level, self.budget)

    def widened(self) -> System | None:
        margin = 2 * self.region.margin or 0.25
        if margin > _WIDEST_MARGIN or self.is_linear:  # whose domain is a sure one
            return None
        return Chain(replace(self.region, margin=margin, known={}), 0, self.budget)

    def carried_over(self, u: np.ndarray, other: System) -> np.ndarray:
        assert isinstance(other, Chain)
        old, new = ((np.arange(n) + 0.5) / n for n in (self.links.shape[1], other.links.shape[1]))
        period = 1 if self.links.is_circle else None
        blocks = (u / self._shares).reshape(self.links.shape)
        blocks = np.array([np.interp(new, old, block, period=period) for block in blocks])
        if not np.array_equal(self.kinds.q, other.kinds.q):
            weights = [np.interp(other.kinds.q, self.kinds.q, own) for own in np.eye(len(blocks))]
            blocks = np.transpose(weights) @ blocks
        return other.scaled(blocks.ravel())

    def scaled(self, p: np.ndarray) -> np.ndarray:
        """Return p with each block scaled to its share of the units."""
        return p * self._shares / self.links.sums(p)

    def head_start(self, steps: int) -> int:
        # A fast drive needs few steps, but holds the density far from balance. There the rates of a
        # line are of second order only once the drive's force times dx is below the noise.
        if self.links.is_circle:
            return 0
        noise = self.equation.noise
        domain = self.domains[self.kinds.shares.argmax()]
        length = domain.high - domain.low
        nodes = max(length * np.sqrt(domain.stiffness / noise), 32)
        means = self.felt @ self.neutral()
        push = max(np.abs(self.rates.push(means, F)).mean() for F in self.equation.pushes)
        affordable = min(1e5 / (nodes * len(self.domains) * steps), MAX_NODES / (16 * nodes))
        return int(np.log2(max(min(push * length / nodes / noise, affordable), 1)))

    def check(self, states: np.ndarray) -> None:
        if self.equation.is_diverse:
            self._check_diversity(states[0].astype(float))
        if self.links.is_circle:
            return
        ends = states.reshape(-1, *self.links.shape)[:, :, [0, -1]]
        is_open = ~np.array([domain.is_closed for domain in self.domains])
        at_ends = (ends * is_open).sum(axis=1).max()
        if at_ends > AT_THE_ENDS:
            raise Outgrown("the density left the range that was foreseen for it")
        if self.equation.is_multiplicative:  # The density may then fall off as a mere power of x.
            beyond = at_ends * self.links.shape[1] * self.width**2
            some = states[:: len(states) // 16 + 1]
            if beyond > TOLERANCE * np.mean([self._variances(self.seen, p).max() for p in some]):
                raise Unresolved("the density has heavy tails, and may have no variance")

    def _check_diversity(self, p: np.ndarray) -> None:
        terms = np.abs(np.vstack([self.felt, self.seen]) * p).reshape(-1, *self.links.shape)
        if not self.kinds.holds(terms.sum(axis=2)):
            raise Unresolved("the rarest q add too much to a mean, which may not exist")

    def check_pinned(self, u: np.ndarray) -> None:
        is_free = self.equation.turns and self.equation.observable_turns
        if is_free and not turning.is_even(u.reshape(self.links.shape)):
            raise Unresolved(FREE_TO_TURN)

    def check_smooth(self, states: np.ndarray, F: Sequence[float]) -> None:
        if self.equation.observable_jumps:
            raise Unresolved(
                "the observable jumps with the means, so its noise is not of order 1/N"
            )
        if self.has_fixed_gradient:
            return
        shift = 1e-6 * np.linspace(1, 2, len(self.seen))  # beyond the round-off of stored states
        kinks = []
        for k in range(0, len(states), len(states) // 16 + 1):
            seen = self.seen @ states[k]
            above, below = (self.equation.gradient(seen + side * shift, F[k]) for side in (1, -1))
            kinks.append(not abs(above - below).max() <= 0.1 * abs(above + below).max())
        if np.mean(kinks) > 0.25:
            raise Unresolved(
                "the observable has a kink or no slope at the state, as r has at incoherence, so "
                "its noise has no such limit"
            )

    # Constraints and symmetries

    def normalized(self, u: np.ndarray) -> np.ndarray:
        u = u + (1 - self.links.sums(u) / self._shares) * self._neutral
        if not self.equation.turns:
            return u
        blocks = u.reshape(self.links.shape)
        return turning.turned(blocks, -turning.direction(blocks)).real.ravel()

    def before_normalizing(self, phi: np.ndarray, u: np.ndarray) -> np.ndarray:
        blocks = u.reshape(self.links.shape)
        if not self.equation.turns or turning.is_even(blocks):
            return phi
        phi = turning.turned(phi.reshape(-1, *blocks.shape), turning.direction(blocks))
        phi = phi.reshape(-1, self.size)
        # A turn of the state changes nothing later. Any such part of phi would never decay.
        on_edges = (u + u.take(self.links.next)) / 2
        uneven = on_edges - self._neutral
        return phi - np.outer(phi @ on_edges, uneven / (uneven @ on_edges))

    def repaired(self, u: np.ndarray) -> np.ndarray:
        return self.scaled(np.maximum(u, 0))

    @cached_property
    def _mirror(self) -> np.ndarray:
        """The index of each node's mirror image."""
        index = np.arange(self.size).reshape(self.links.shape)
        return index[:: -1 if self.equation.mirrors_q else 1, ::-1].ravel()

    def mirrored(self, u: np.ndarray) -> np.ndarray:
        return u.take(self._mirror)

    def mirrored_costate(self, phi: np.ndarray) -> np.ndarray:
        return phi.take(self._mirror.take(self.links.next), axis=1)

    def features(self, u: np.ndarray) -> np.ndarray:
        if self.equation.turns:
            return turning.invariants(u.reshape(self.links.shape), self.kinds.q)
        return self.felt.dot(u)

    def aligned(self, u: np.ndarray, like: np.ndarray) -> np.ndarray:
        if not self.equation.turns:
            return u
        shape = self.links.shape
        return turning.aligned(u.reshape(shape), like.reshape(shape)).ravel()

    # What the response and the spectra ask beyond that

    def nonlinearity(self, states: np.ndarray) -> float:
        equation = self.equation
        if not self.drive.A:
            return 0.0
        history = np.array([self.felt @ p for p in states])
        means = history.mean(axis=0)
        swings = np.ptp(history, axis=0)
        # The work that the drive and the swing of the means do across the domain, over the noise.
        forces = (
            np.abs(self.rates.push(means, F)) + swings @ np.abs(self.rates.forces(means, F)[1])
            for F in equation.pushes
        )
        work = max(float(self._shares @ (force * self.dx)) for force in forces) / equation.noise
        # A force that is linear in an antisymmetric drive has only even harmonics at second order.
        is_odd = equation.is_linear_in_F and self.drive.antisymmetric and self.has_fixed_gradient
        return 3 * work**2 if is_odd else work / 10

    def push_round_off(self) -> float:
        if self.equation.is_linear_in_F or not self.drive.A:
            return 0.0
        means = self.felt @ self.neutral()
        largest = max(np.abs(self.rates.push(means, F)).max() for F in self.equation.pushes)
        return float(2e-16 * np.abs(self.rates.forces(means, 0.0)[0]).mean() / (largest + 1e-300))

    def variance(self, u: np.ndarray, F: float) -> float:
        profile = self.equation.gradient(self.seen @ u, F) @ self.seen
        return float(self._variances(profile[None], u)[0])

    def _variances(self, profiles: np.ndarray, p: np.ndarray) -> np.ndarray:
        """Return the variance of each row among units of equal q. The q themselves add no noise."""
        blocks = profiles.reshape(-1, *self.links.shape)
        means = np.vecdot(blocks, p.reshape(self.links.shape)) / self.kinds.shares
        return ((blocks - means[:, :, None]) ** 2).reshape(-1, self.size) @ p

    def occupancy(self, u: np.ndarray) -> np.ndarray | float:
        return np.sqrt(np.abs(u + u.take(self.links.next)) / 2) + 1e-15


class _Adjoint(Linearization):
    def __init__(self, chain: Chain, p: np.ndarray, F: float) -> None:
        self._chain = chain
        self._p = p
        self._F = F
        self._means = chain.felt.dot(p)
        self._hops = hops = chain.rates.hops(self._means, F)
        if not chain.is_linear:
            flux = p if hops.spreading is None else chain.rates.flux(hops, p)
            # What each mean adds to the rate of psi's average, for each phi: [edge, mean].
            self._pulls = (chain.pulls(hops, self._on_edges, flux) * chain.dx).T

    @cached_property
    def _on_edges(self) -> np.ndarray:
        return self._chain.rates.on_edges(self._hops, self._p)

    @property
    def gradient(self) -> np.ndarray:
        chain = self._chain
        return chain.equation.gradient(chain.seen.dot(self._p), self._F).dot(chain.seen_slopes)

    def rate(self, phi: np.ndarray) -> np.ndarray:
        chain = self._chain
        from_left = (self._hops.left * phi).take(chain.links.previous, axis=1)
        found = chain.links.rise(self._hops.right * phi - from_left)
        return found if chain.is_linear else found + phi @ self._pulls @ chain.felt_slopes

    def solve(self, known: np.ndarray, h: float, loss: np.ndarray | None) -> np.ndarray:
        chain = self._chain
        links = chain.links
        hops = self._hops
        scale = -h * links.is_open
        lower = hops.left.take(links.previous) * scale
        upper = hops.right.take(links.next) * scale
        diagonal = 1 + h * (hops.right + hops.left)
        count = len(known)
        # The last rows become the echoes: how phi follows a source at the slope of each mean.
        if known.dtype.kind == "f":
            rows = np.concatenate([known, h * chain.felt_slopes])
            chain.spend(rows)
            rows = links.solve(lower, diagonal, upper, rows)
            known = rows[:count]
            echoes = rows[None, count:]
        elif loss is None:  # One real matrix then serves the real and imaginary parts of all rows.
            rows = np.concatenate([known.real, known.imag, h * chain.felt_slopes])
            chain.spend(rows)
            rows = links.solve(lower, diagonal, upper, rows)
            known.real = rows[:count]
            known.imag = rows[count : 2 * count]
            echoes = rows[None, 2 * count :]
        else:  # The rows' systems stand end to end in one matrix.
            bands = np.empty((3, *known.shape), complex)
            bands[0] = lower
            bands[1] = diagonal + h * loss
            bands[2] = upper
            rows = np.empty((1 + len(chain.felt), *known.shape), complex)
            rows[0] = known
            rows[1:] = h * chain.felt_slopes[:, None]
            flat = rows.reshape(len(rows), -1)
            chain.spend(flat)
            lower, diagonal, upper = bands.reshape(3, -1)
            rows = links.solve(lower, diagonal, upper, flat).reshape(rows.shape)
            known = rows[0]
            echoes = rows[1:].swapaxes(0, 1)
        if chain.is_linear:
            return known
        sources = chain.fed_back((echoes @ self._pulls).swapaxes(1, 2), known @ self._pulls)
        for mean in range(len(chain.felt)):
            known += sources[:, mean, None] * echoes[:, mean]
        return known

    def noise(self, phi: np.ndarray) -> np.ndarray:
        chain = self._chain
        weights = self._on_edges * self._hops.mobility
        total = self._on_edges.dot(chain.links.is_open)
        return (phi * phi.conj()).real.dot(weights) * (2 * chain.equation.noise / total)

    def pushed(self, phi: np.ndarray) -> np.ndarray:
        push = self._chain.rates.push(self._means, self._F)
        return phi @ (push * self._hops.mobility * self._on_edges)
