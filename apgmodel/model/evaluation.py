"""The first-order oracles of f, g and h. `protocols` explains images and covectors."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..numerics.operators.algebra import Combination
from ..numerics.operators.base import Array
from ..numerics.operators.shared import SharedStack
from ..numerics.prices import CALL
from .coupling import Block, KernelBlock, gathered
from .protocols import Evaluation
from .sharing import of_maps
from .simple import Simple
from .smooth import Smooth

# What a first-order step costs besides its two products: the NumPy calls for each term, where x and
# P count as terms too; the work on each entry of the image; and the kernels' evaluations, in units
# of their `effort`.
TERM_CALLS, ENTRY_WORK, KERNEL_WORK = 20, 40, 6


@dataclass
class Evaluator:
    size: int
    linear: Array
    constant: float
    smooth: list[Smooth]
    simple: Simple
    blocks: list[Block]

    def __post_init__(self) -> None:
        self.rows = self.blocks[-1].span.stop if self.blocks else 0
        self.g_start = self.size + sum(
            node.offset.size * (2 if node.carried else 1) for node in self.smooth
        )
        self.is_nested = any(node.is_read for node in self.smooth)
        self.curved = [block for block in self.blocks if block.inner is not None]
        self.value_count = self.smooth[-1].out.stop if self.smooth else 0
        self.has_quadratic_kernels = all(node.kernel.quadratic for node in self.smooth)
        self.is_quadratic = self.has_quadratic_kernels and not self.is_nested
        self.on_trust = any(node.on_trust for node in self.smooth)
        self._has_linear = bool(self.linear.any())
        # The earlier models, if any, that hold the properties marked `of_maps` and `of_hessian`.
        self.first_with_maps: Evaluator | None = None
        self.first_with_hessian: Evaluator | None = None

    def share_work_of(self, previous: Evaluator) -> None:
        """`previous` has the same maps and kernels, and other values of the Parameters."""
        self.first_with_maps = previous.first_with_maps or previous
        pairs = zip(self.smooth, previous.smooth, strict=True)
        if all(node.weight.tobytes() == old.weight.tobytes() for node, old in pairs):
            self.first_with_hessian = previous.first_with_hessian or previous

    @of_maps
    def cost(self) -> float:
        """The work of one first-order step."""
        maps = sum(n.map.cost for n in self.smooth) + sum(b.map.cost for b in self.blocks)
        kernels = sum(node.kernel.effort * node.offset.size for node in self.smooth)
        kernels += sum(
            b.kernel.effort * b.offset.size for b in self.blocks if isinstance(b, KernelBlock)
        )
        calls = TERM_CALLS * (2 + len(self.smooth) + len(self.blocks))
        passes = ENTRY_WORK * (self.g_start + self.rows)
        return 2 * maps + KERNEL_WORK * kernels + self.simple.cost + passes + CALL * calls

    @cached_property
    def has_objective(self) -> bool:
        simple = self.simple
        return (
            self._has_linear
            or any(node.weight.any() for node in self.smooth)
            or simple.kinks is not None
            or any(not term.kernel.indicator for term in simple.scalars + simple.blocks)
            or any(not block.is_constraint for block in self.blocks)
        )

    @of_maps
    def _joint(self) -> SharedStack | None:
        """All the maps as one, if they have a costly part in common."""
        maps = [node.map for node in self.smooth] + [block.map for block in self.blocks]
        if sum(isinstance(each, Combination) for each in maps) < 2:
            return None
        joint = SharedStack(maps)
        return joint if joint.saves_work else None

    def _products(self, x: Array) -> Iterator[Array]:
        if self._joint is None:
            return (part.map.apply(x) for parts in (self.smooth, self.blocks) for part in parts)
        whole = self._joint.apply(x)
        return (whole[span] for span in self._joint.spans)

    def image(self, x: Array, shifted: bool = True) -> Array:
        """The image of a point, or with shifted=False of a direction."""
        image = np.empty(self.g_start + self.rows)
        image[: self.size] = x
        products = self._products(x)
        for node, product in zip(self.smooth, products, strict=False):
            u = image[node.span]
            np.add(product, node.offset if shifted else 0.0, out=u)
            if node.carried:
                image[node.carried] = node.kernel.gradient(u.reshape(node.shape)).ravel()
        g = image[self.g_start :]
        for block, product in zip(self.blocks, products, strict=True):
            np.add(product, block.offset if shifted else 0.0, out=g[block.span])
        return image

    def evaluate(self, image: Array, derivatives: bool = True) -> Evaluation:
        f = float(self.linear @ image[: self.size]) if self._has_linear else 0.0
        magnitude, arguments, gradients = abs(f), [], []
        values = np.zeros(self.value_count) if self.is_nested else image[:0]
        for node in self.smooth:
            u = image[node.span]
            u = (u if node.inner is None else u + node.inner.apply(values)).reshape(node.shape)
            if node.carried:
                gradient = image[node.carried].reshape(node.shape)
                value = 0.5 * np.einsum("ij,ij->j", u, gradient)
            elif derivatives:
                value, gradient = node.kernel.value_and_gradient(u)
            else:
                value, gradient = node.kernel.value(u), u
            if node.is_read:
                values[node.out] = value
            term = float(node.weight @ value)
            f, magnitude = f + term, magnitude + abs(term)
            arguments.append(u)
            gradients.append(gradient)
        g = image[self.g_start :].copy() if self.curved else image[self.g_start :]
        for block in self.curved:
            assert block.inner is not None
            g[block.span] += block.inner.apply(values)
        return Evaluation(f, magnitude, g, arguments, gradients if derivatives else [])

    def weights(self, at: Evaluation, y: Array, objective: float = 1.0) -> list[Array]:
        """The derivative of objective·f + y·g with respect to each smooth term's value."""
        if not self.is_nested:
            return [node.weight if objective else 0 * node.weight for node in self.smooth]
        weights = objective * gathered([node.weight for node in self.smooth])
        for block in self.curved:
            assert block.inner is not None
            weights += block.inner.adjoint(y[block.span])
        for node, gradient in zip(self.smooth[::-1], at.gradients[::-1], strict=True):
            if node.inner is not None:
                weights += node.inner.adjoint((gradient * weights[node.out]).ravel())
        return [weights[node.out] for node in self.smooth]

    def covector(self, at: Evaluation, y: Array, objective: float = 1.0) -> Array:
        covector = np.empty(self.g_start + self.rows)
        covector[: self.size] = self.linear if objective else 0.0
        weights = self.weights(at, y, objective)
        for node, gradient, weight in zip(self.smooth, at.gradients, weights, strict=True):
            np.multiply(gradient, weight, out=covector[node.span].reshape(node.shape))
            if node.carried:
                covector[node.carried] = 0.0
        covector[self.g_start :] = y
        return covector

    def pullback(self, covector: Array) -> Array:
        gradient = covector[: self.size].copy()
        if self._joint is not None:
            parts = [covector[node.span] for node in self.smooth] + [covector[self.g_start :]]
            return gradient + self._joint.adjoint(np.concatenate(parts))
        for node in self.smooth:
            gradient += node.map.adjoint(covector[node.span])
        y = covector[self.g_start :]
        for block in self.blocks:
            gradient += block.map.adjoint(y[block.span])
        return gradient

    def multiplier_step(self, v: Array, penalty: Array) -> tuple[Array, Array, float]:
        """With s = prox_h(v, 1/penalty): the multiplier penalty·(v − s), s, and h(s)."""
        if len(self.blocks) == 1:
            return self.blocks[0].step(v, penalty)
        steps = [block.step(v[block.span], penalty[block.span]) for block in self.blocks]
        y, s = (gathered([step[part] for step in steps]) for part in (0, 1))  # type: ignore[misc]
        return y, s, sum(step[2] for step in steps)
