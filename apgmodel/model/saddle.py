"""A model with a quadratic f and affine rows, as the lean oracles of primal-dual steps."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..numerics.linalg.terms import Term
from ..numerics.operators.base import Array, LinearMap
from ..numerics.operators.blocks import Diagonal
from .coupling import Block, KernelBlock, Sloped


@dataclass
class ScalarDuals:
    """Rows whose multipliers each lie in an interval."""

    span: slice
    map: LinearMap
    offset: Array
    low: Array
    high: Array

    @cached_property
    def _finite_ends(self) -> tuple[bool, bool]:
        return bool(self.low.max() > -np.inf), bool(self.high.min() < np.inf)

    def conjugate_prox(self, v: Array, penalty: Array) -> Array:
        has_low, has_high = self._finite_ends
        v = np.maximum(v, self.low) if has_low else v
        return np.minimum(v, self.high) if has_high else v

    def slack(self, v: Array, y: Array, penalty: Array) -> Array:
        return np.zeros(len(y))


class KernelDuals:
    """The rows of norms, cones and other proximable terms."""

    def __init__(self, block: KernelBlock) -> None:
        self._block, self.span, self.map, self.offset = block, block.span, block.map, block.offset

    def conjugate_prox(self, v: Array, penalty: Array) -> Array:
        """By Moreau's identity, in which the penalty cancels for a norm or a cone."""
        block = self._block
        if block.kernel.degree == 1 and not block.kernel.differentiable:
            return block.kernel.project_dual(v.reshape(block.shape), block.weight).ravel()
        return block.step(v / penalty, penalty)[0]

    def slack(self, v: Array, y: Array, penalty: Array) -> Array:
        return self._block.step(v / penalty, penalty)[1]


class SaddleForm:
    def __init__(self, linear: Array, hessian: list[Term], blocks: list[Block]) -> None:
        """`linear` and `hessian` are ∇f(0) and the terms of ∇²f."""
        self.linear, self.ridge, self._coupled = linear, np.zeros(len(linear)), []
        self.coupled_diagonal = np.zeros(len(linear))
        for term in hessian:
            if isinstance(term.weight, Diagonal) and term.map.row_entries.max() <= 1:
                self.ridge += term.diagonal()
            else:
                self.coupled_diagonal += term.diagonal()
                self._coupled.append(term)
        self.duals = [_duals(block) for block in blocks]

    def coupled_product(self, x: Array) -> Array:
        first, *others = (term.apply(x) for term in self._coupled)
        return sum(others, first)


def _duals(block: Block) -> ScalarDuals | KernelDuals:
    if isinstance(block, Sloped):
        return ScalarDuals(block.span, block.map, block.offset, block.low, block.high)
    assert isinstance(block, KernelBlock)
    return KernelDuals(block)
