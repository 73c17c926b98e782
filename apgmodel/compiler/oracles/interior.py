"""A model's h and P as barriers, where they are all intervals and symmetric cones."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ...barriers.base import Barrier
from ...barriers.intervals import Intervals
from ...barriers.second_order import SecondOrder
from ...barriers.semidefinite import Semidefinite
from ...cones import SecondOrderCone, SemidefiniteCone
from ...linalg.terms import Term
from ...operators.algebra import Selection, from_entries
from ...operators.base import Array, LinearMap
from ...operators.blocks import Diagonal
from .coupling import KernelBlock, Sloped, gathered
from .simple import Simple

if TYPE_CHECKING:
    from .model import Model

BARRIERS = {SecondOrderCone: SecondOrder, SemidefiniteCone: Semidefinite}


@dataclass
class Part:
    map: LinearMap
    offset: Array
    shape: tuple[int, int]
    # Its rows in g, or None if it belongs to P.
    span: slice | None = None


@dataclass
class Member:
    barrier: Barrier
    parts: list[Part]

    def __post_init__(self) -> None:
        ends = np.cumsum([len(part.offset) for part in self.parts]).tolist()
        self.spans = [slice(a, b) for a, b in zip([0, *ends], ends, strict=False)]


def interior_form(model: Model) -> InteriorForm | None:
    simple = model.simple
    kernels = [term.kernel for term in simple.scalars + simple.blocks]
    kernels += [block.kernel for block in model.blocks if isinstance(block, KernelBlock)]
    if not model.is_quadratic or any(type(kernel) not in BARRIERS for kernel in kernels):
        return None
    members, intervals = [], []
    for block in model.blocks:
        part = Part(block.map, block.offset, block.shape, block.span)
        if isinstance(block, Sloped):
            intervals.append((part, block.low, block.high))
        elif isinstance(block, KernelBlock):
            members.append(Member(BARRIERS[type(block.kernel)](block.shape), [part]))
    for term in simple.blocks:
        selection = Selection(term.index.ravel(), term.scale.ravel(), model.size)
        part = Part(selection, term.shift.ravel(), term.index.shape)
        members.append(Member(BARRIERS[type(term.kernel)](part.shape), [part]))
    if intervals := intervals + _simple_intervals(simple):
        parts, lows, highs = zip(*intervals, strict=True)
        members.append(Member(Intervals(np.concatenate(lows), np.concatenate(highs)), list(parts)))
    return InteriorForm(model, members) if members else None


def _simple_intervals(simple: Simple) -> list[tuple[Part, Array, Array]]:
    n, fixed = len(simple.lower), simple.lower == simple.upper
    kinds = [
        (simple.lower > -np.inf, simple.lower, np.full(n, -np.inf), np.where(fixed, np.inf, 0.0)),
        ((simple.upper < np.inf) & ~fixed, simple.upper, np.zeros(n), np.full(n, np.inf)),
    ]
    if kinks := simple.kinks:
        kinds.append((kinks.left < kinks.right, kinks.at, kinks.left, kinks.right))
    index = np.concatenate([np.flatnonzero(kind[0]) for kind in kinds])
    at, low, high = (np.concatenate([kind[i][kind[0]] for kind in kinds]) for i in (1, 2, 3))
    found = []
    if len(index):
        selection = Selection(index, np.ones(len(index)), n)
        found.append((Part(selection, -at, (1, len(index))), low, high))
    if planes := simple.planes:
        count = len(planes.level)
        normals = from_entries(planes.group, planes.index, planes.normal, (count, n))
        free = np.full(count, np.inf)
        found.append((Part(normals, -planes.level, (1, count)), -free, free))
    return found


class InteriorForm:
    """Lists of rows hold one array for each member; of targets and forces, one for each part."""

    def __init__(self, model: Model, members: list[Member]) -> None:
        self.model, self.members = model, members
        self.barriers = [member.barrier for member in members]
        self.degree = sum(barrier.degree for barrier in self.barriers)
        self.is_polyhedral = all(isinstance(barrier, Intervals) for barrier in self.barriers)
        for member in members:
            rows = np.zeros(member.spans[-1].stop)
            member.barrier.penalty = rows + 1
            member.barrier.start(rows, rows, 1.0)
        self.has_equalities = any(
            isinstance(barrier, Intervals)
            and (np.isinf(barrier.low) & np.isinf(barrier.high)).any()
            for barrier in self.barriers
        )
        self.smooth = model.constant_hessian()
        self.plan = model.system.plan(self.smooth + (self.linearized(1.0) or []))

    def rows(self, x: Array, g: Array) -> list[Array]:
        return [
            gathered([g[p.span] if p.span else p.map.apply(x) + p.offset for p in member.parts])
            for member in self.members
        ]

    def multipliers(self) -> tuple[Array, Array]:
        """Those of g, and P's subgradient."""
        y, nu = np.zeros(self.model.rows), np.zeros(self.model.size)
        for member in self.members:
            for part, span in zip(member.parts, member.spans, strict=True):
                if part.span:
                    y[part.span] = member.barrier.y[span]
                else:
                    nu += part.map.adjoint(member.barrier.y[span])
        return y, nu

    def looseness(self, x: Array, slack: Array) -> float:
        """The ε for which the multipliers are ε-subgradients at these points of the domains."""
        pairs = zip(self.barriers, self.rows(x, slack), strict=True)
        return sum(barrier.conjugate_gap(rows, barrier.y) for barrier, rows in pairs)

    def least_squares(
        self, rows: list[Array], penalty: Array, coupling: Array, unit: float
    ) -> tuple[list[Term], list[Array]]:
        """Terms and targets that pull every row to zero, but hardly one that is far from binding."""
        terms, targets = [], []
        for member, g in zip(self.members, rows, strict=True):
            barrier = member.barrier
            barrier.penalty = gathered(
                [penalty[p.span] if p.span else _natural(p, coupling) for p in member.parts]
            )
            if isinstance(barrier, Intervals):
                weights = barrier.penalty / (1 + (barrier.distances(g) / (30 * unit)) ** 2)
                terms += self._terms(member, Diagonal(weights[None]))
            else:
                barrier.start(0 * g, g, 1.0)
                terms += self._terms(member, barrier.weight(0.0))
            targets += [-g[span] for span in member.spans]
        return terms, targets

    def distance(self, rows: list[Array]) -> float:
        """The largest balanced size of a row that is not inside its set."""
        return max(
            float((np.abs(g) * np.sqrt(barrier.penalty) * (barrier.distances(g) == 0)).max())
            for barrier, g in zip(self.barriers, rows, strict=True)
        )

    def start(self, rows: list[Array], forces: list[Array], size: float) -> None:
        for barrier, g, y in zip(self.barriers, rows, self._joined(forces), strict=True):
            barrier.start(g, y, size)

    def _joined(self, arrays: list[Array]) -> list[Array]:
        each = iter(arrays)
        return [gathered([next(each) for _ in member.parts]) for member in self.members]

    @staticmethod
    def _terms(member: Member, weight: object) -> list[Term]:
        if not isinstance(weight, Diagonal):
            return [Term(member.parts[0].map, weight, member.parts[0].shape)]  # type: ignore[arg-type]
        pairs = zip(member.parts, member.spans, strict=True)
        return [Term(p.map, Diagonal(weight.entries[:, span]), p.shape) for p, span in pairs]

    def linearized(self, regularity: float) -> list[Term] | None:
        try:
            weights = [barrier.weight(regularity) for barrier in self.barriers]
        except np.linalg.LinAlgError:
            return None
        pairs = zip(self.members, weights, strict=True)
        return [term for member, weight in pairs for term in self._terms(member, weight)]

    def targets(self, rows: list[Array], mu: float, trust: float) -> list[Array]:
        targets = []
        for member, g in zip(self.members, rows, strict=True):
            target = member.barrier.target(g, mu, trust)
            targets += [target[span] for span in member.spans]
        return targets

    def follow(self, change: Array, forces: list[Array]) -> tuple[float, float]:
        primal = dual = np.inf
        for member, dy in zip(self.members, self._joined(forces), strict=True):
            barrier = member.barrier
            dg = dy if isinstance(barrier, Intervals) else member.parts[0].map.apply(change)
            longest = barrier.follow(dg, dy)
            primal, dual = min(primal, longest[0]), min(dual, longest[1])
        return primal, dual

    def complementarity(self, primal: float = 0.0, dual: float = 0.0) -> float:
        return sum(barrier.complementarity(primal, dual) for barrier in self.barriers)

    def advance(self, primal: float, dual: float) -> None:
        for barrier in self.barriers:
            barrier.advance(primal, dual)

    def misses(self, rows: list[Array]) -> list[Array]:
        return [barrier.violation(g) for barrier, g in zip(self.barriers, rows, strict=True)]

    def measure(
        self, rows: list[Array], all_misses: list[Array]
    ) -> tuple[float, float, float, float]:
        """The largest miss of a row in balanced units, Σ|y·miss|, the rows' value, and ‖y‖²."""
        worst = work = value = square = 0.0
        for barrier, g, misses in zip(self.barriers, rows, all_misses, strict=True):
            y = barrier.y
            worst = max(worst, float((misses * misses * barrier.penalty).max()))
            work += abs(float(y @ misses))
            value += barrier.value(g)
            square += float(y @ (y / barrier.penalty))
        return worst**0.5, work, value, square


def _natural(part: Part, coupling: Array) -> Array:
    squares = part.map.row_squares(1 / coupling).reshape(part.shape)
    return np.tile(1 / squares.mean(axis=0), part.shape[0])
