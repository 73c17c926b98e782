"""The optimality conditions of minimizing f + P + h(g), with each member of P moved into g.

The *members* of P are the bounds, kinks, sets and other terms that the engine treats by one prox.
A Parameter may move one member and not the others, so each needs its own multiplier. The conditions
are then ∇f + ∇g·y = 0 and y ∈ ∂h(g), with no subgradient of P.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..compiler.compilation import Compilation
from ..compiler.rows import Rows, joined
from ..engine.context import Context
from ..engine.monitor import Monitor
from ..engine.points import Estimate
from ..expressions.jacobians import Triplets
from ..model.coupling import KernelBlock
from ..model.model import SplitModel
from ..model.protocols import Evaluation
from ..model.simple import Simple
from ..numerics.kernels.sets import Ball
from ..numerics.kkt import SystemCache
from ..numerics.operators.base import Array
from .members import Members
from .offsets import Offsets


@dataclass
class PrimalDual:
    """A point with y ∈ ∂h(slack). It is optimal if the gradient and g − slack are zero."""

    x: Array
    y: Array
    slack: Array
    at: Evaluation
    gradient: Array
    # `size` is the length of (x, y) in the metric, and `error` that of the residual over `size`.
    size: float
    error: float


class Conditions:
    """The model whose rows include P's members, its natural units, and the solve's point in it."""

    def __init__(self, compilation: Compilation, estimate: Estimate, systems: SystemCache) -> None:
        self.split, self.offsets = compilation.split, Offsets(compilation.program)
        # The model that the engine solved, in which P is still one term.
        self.solved_model = solved_model = compilation.model
        # For each entry, `metric` is the natural ratio of the gradient to x. For each row,
        # `penalty` is the natural ratio of the multiplier to g.
        self.metric, self._least_size, usual_size = _natural_units(solved_model, estimate)
        # The analysed KKT systems, which the solves of the problem share.
        self.systems = systems
        self.members = Members(compilation, self.offsets)
        free = np.full(solved_model.size, np.inf)
        self.model = model = replace(
            solved_model,
            simple=Simple(-free, free, None, [], [], None),
            blocks=solved_model.blocks + self.members.blocks,
        )
        rows = model.jacobians(model.evaluate(model.image(estimate.x)))[1]
        lengths = model.row_squares(rows, 1 / self.metric)
        self.penalty = 1 / np.where(lengths > 0, lengths, usual_size**-2)
        # Whether every row reads one entry of x, so that the rows add only to the diagonal.
        self.is_separable = not solved_model.rows and solved_model.simple.is_separable
        x, y = self._primal_dual(estimate)
        self._stiffen_barriers(y, max(self.length(x * self.metric, 0 * y), usual_size))
        self.start = self.point_at(x, y)

    def _stiffen_barriers(self, y: Array, size: float) -> None:
        """Raises each differentiable term's penalty until y/penalty is no larger than its rows.

        The metric follows a barrier's curvature far from its edge, which a small weight makes
        tiny. Near the edge y/penalty would then swamp g, and the prox would lose its digits.
        """
        for block in self.model.blocks:
            if isinstance(block, KernelBlock) and block.kernel.differentiable:
                penalty = self.penalty[block.span]
                needed = np.sqrt(block.pooled(y[block.span] ** 2) * penalty) / size
                np.fmax(penalty, needed, out=penalty)

    def from_estimate(self, estimate: Estimate) -> PrimalDual:
        """The point that corresponds to an estimate for `solved_model`."""
        return self.point_at(*self._primal_dual(estimate))

    def _primal_dual(self, estimate: Estimate) -> tuple[Array, Array]:
        """x and y, with the subgradient of P divided among the multipliers of its members."""
        y = np.zeros(self.solved_model.rows) if estimate.y is None else estimate.y
        nu = (
            np.zeros(self.solved_model.size)
            if estimate.subgradient is None
            else estimate.subgradient
        )
        x, shares = self.members.shares(estimate.x + nu / self.metric, self.metric)
        return x, np.concatenate([y, *shares])

    def point_at(self, x: Array, y: Array) -> PrimalDual:
        """Makes y ∈ ∂h(slack) hold by one multiplier step, and measures the residual."""
        model, penalty = self.model, self.penalty
        at = model.evaluate(model.image(x))
        y, slack, _ = model.multiplier_step(at.g + y / penalty, penalty)
        gradient = model.pullback(model.covector(at, y))
        size = max(self.length(x * self.metric, y / penalty), self._least_size)
        error = self.length(gradient, at.g - slack) / size
        return PrimalDual(x, y, slack, at, gradient, size, error if error < np.inf else np.inf)

    def length(self, gradient: Array, rows: Array) -> float:
        """The norm, in the natural units, of a gradient together with a change of g."""
        return float(gradient @ (gradient / self.metric) + rows @ (rows * self.penalty)) ** 0.5

    def offset_map(self, point: PrimalDual) -> Triplets:
        """The map from `offsets` to the shifts of the smooth terms' arguments and of g."""
        split, offsets = self.split, self.offsets
        terms = [term for term, _ in split.coupled]
        readers = [group.rows.offset for group, _ in split.user_rows]
        parts = [offsets.rows(read) for read in readers + [term.input.offset for term in terms]]
        parts += self.members.offset_rows
        owners = [None] * len(readers) + terms + self.members.terms
        for number, (block, term) in enumerate(zip(self.model.blocks, owners, strict=True)):
            if isinstance(block, KernelBlock) and isinstance(block.kernel, Ball):
                assert term is not None and term.radius is not None
                # To first order, widening the ball is the same as shrinking its argument.
                rates = -point.slack[block.span].reshape(block.shape) / block.kernel.radius
                radii = offsets.rows(term.radius).take(np.arange(rates.size) % block.shape[1])
                parts[number] = parts[number].plus(radii.scaled(rates.ravel()))
        smooth = [offsets.rows(term.input.offset) for term, _ in split.smooth]
        rows = joined([Rows.of_slots(np.zeros(0, int)), *smooth, *parts])
        return Triplets((rows.size, offsets.size), rows.rows, rows.cols, rows.vals)

    def multipliers(self, point: PrimalDual) -> Array:
        """The Lagrangian's gradient in the smooth terms' arguments, and then in g."""
        weights = self.model.weights(point.at, point.y)
        pairs = zip(point.at.gradients, weights, strict=True)
        return np.concatenate([*((slopes * weight).ravel() for slopes, weight in pairs), point.y])


def _natural_units(model: SplitModel, estimate: Estimate) -> tuple[Array, float, float]:
    """The engine's metric at the solution, and in it a small and a usual size of x."""
    if not model.size:
        return np.zeros(0), 1.0, 1.0
    context = Context.of(model, Monitor(None, None), 0.0, estimate.x)
    scaling = context.scaling_at(None if model.is_quadratic else context.complete(estimate))
    root = scaling.omega**0.5
    return scaling.metric, scaling.small_size * root, scaling.size * root
