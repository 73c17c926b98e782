"""All of a model's barriers as one, for the interior-point steps."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ..numerics.barriers.intervals import Intervals
from ..numerics.barriers.semidefinite import Semidefinite
from ..numerics.linalg.terms import Term, summed_forms
from ..numerics.operators.base import Array
from ..numerics.operators.blocks import BlockMatrix, Diagonal
from .coupling import gathered
from .evaluation import Evaluation
from .members import Member, Part

if TYPE_CHECKING:
    from .model import Model


class InteriorForm:
    """Lists of rows hold one array for each member; of targets and forces, one for each part."""

    def __init__(self, model: Model, members: list[Member], image: Array) -> None:
        self.model, self.members = model, members
        self.barriers = [member.barrier for member in members]
        self.degree = sum(barrier.degree for barrier in self.barriers)
        self.has_cones = not all(isinstance(barrier, Intervals) for barrier in self.barriers)
        self.has_only_norms = self.has_cones and not any(
            isinstance(barrier, Semidefinite) for barrier in self.barriers
        )
        for member in members:
            rows = np.zeros(member.spans[-1].stop)
            member.barrier.penalty = rows + 1
            member.barrier.start(rows, rows, 1.0)
        self.has_equalities = any(
            isinstance(barrier, Intervals)
            and (np.isinf(barrier.low) & np.isinf(barrier.high)).any()
            for barrier in self.barriers
        )
        self.smooth = model.constant_hessian() if model.is_quadratic else []
        if not model.is_quadratic:
            self.move_to(model.evaluate(image), np.ones(model.rows))
        self.plan = model.system.plan(self.smooth + (self.linearized(1.0) or []))

    def move_to(self, at: Evaluation, y: Any) -> None:
        """Takes the Hessian and the Jacobians at a new point."""
        if self.model.is_quadratic:
            return
        arguments, jacobians = self.model.jacobians(at)
        self.smooth = summed_forms(self.model.smooth_hessian(at, y, arguments))
        for member in self.members:
            for part in member.parts:
                part.map = jacobians[part.block] if part.span else part.map

    def saved(self) -> list[dict[str, Any]]:
        return [dict(vars(barrier)) for barrier in self.barriers]

    def restore(self, saved: list[dict[str, Any]]) -> None:
        for barrier, state in zip(self.barriers, saved, strict=True):
            vars(barrier).update(state)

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

    def take_units(self, penalty: Array, coupling: Array) -> None:
        for member in self.members:
            each = [penalty[p.span] if p.span else _natural(p, coupling) for p in member.parts]
            member.barrier.penalty = gathered(each)

    def least_squares(self, rows: list[Array], unit: float) -> tuple[list[Term], list[Array]]:
        """Terms and targets that pull each row to zero, but hardly one that is far from binding."""
        terms, targets = [], []
        for member, g in zip(self.members, rows, strict=True):
            terms += self._terms(member, member.barrier.natural_weight(g, unit))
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
    def _terms(member: Member, weight: BlockMatrix) -> list[Term]:
        if not isinstance(weight, Diagonal):
            return [Term(member.parts[0].map, weight, member.parts[0].shape)]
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

    def measure(self, rows: list[Array]) -> tuple[list[Array], list[float]]:
        """Each row less its slack; their balanced ‖·‖², |y·them|, the rows' value, and ‖y‖²."""
        all_misses, miss_square, work, value, square = [], 0.0, 0.0, 0.0, 0.0
        for barrier, g in zip(self.barriers, rows, strict=True):
            misses, y = barrier.violation(g), barrier.y
            all_misses.append(misses)
            miss_square += float(misses @ (misses * barrier.penalty))
            work += abs(float(y @ misses))
            value += barrier.value(g)
            square += float(y @ (y / barrier.penalty))
        return all_misses, [miss_square, work, value, square]


def _natural(part: Part, coupling: Array) -> Array:
    squares = part.map.row_squares(1 / coupling).reshape(part.shape)
    return np.tile(1 / squares.mean(axis=0), part.shape[0])
