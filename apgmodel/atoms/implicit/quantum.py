"""Relative entropies of matrices, by the semidefinite approximation of the matrix logarithm.

It is that of Fawzi, Saunderson and Parrilo, as in CVXPY. log X = 2ᵏ·log X^(1/2ᵏ) takes k square
roots, and the last logarithm is an integral that Gauss's rule takes at m nodes.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...expressions import Constant, Constraint, Expression, Variable, as_expression
from ...expressions.data import dense_value
from ...expressions.features import Feature
from ...expressions.implicit import GraphForm, ImplicitAtom, ImplicitConstraint
from ...expressions.persistence import new_id
from ...expressions.printing import latex_call
from ...expressions.traits import CONVEX
from ...numerics.operators.base import Array
from ..affine import bmat, kron, partial_trace, real, trace
from ..elementwise.arguments import is_fixed
from ..matrix.square import square_matrix
from ..matrix.traces import von_neumann_entr

# An answer may leave the semidefinite cone by this much, relative to its largest eigenvalue.
EDGE = 1e-6


def _hermitian_part(matrix: Any) -> Any:
    return (matrix + matrix.conj().T) / 2


def _operator_entropy(X: Expression, Y: Expression, m: int, k: int) -> GraphForm:
    """A matrix that can be brought down to X^½·log(X^½·Y⁻¹·X^½)·X^½, and no further."""
    kind = "hermitian" if X.is_complex() or Y.is_complex() else "symmetric"
    X, mean = _hermitian_part(X), _hermitian_part(Y)
    constraints: list[Constraint] = []
    for _ in range(k):
        root = Variable(X.shape, **{kind: True})  # type: ignore[arg-type]
        constraints.append(bmat([[mean, root], [root, X]]) >> 0)
        mean = root
    nodes, weights = np.polynomial.legendre.leggauss(m)
    total: Any = 0
    for t, weight in zip((nodes + 1) / 2, weights / 2, strict=True):
        term = Variable(X.shape, **{kind: True})  # type: ignore[arg-type]
        corner = -np.sqrt(t) * term
        constraints.append(bmat([[mean - X - term, corner], [corner, X - t * term]]) >> 0)
        total += weight * term
    return GraphForm(-(2.0**k) * total, constraints)


def _checked(name: str, orders: Sequence[Any], *matrices: Any) -> list[Expression]:
    args = [square_matrix(matrix, name) for matrix in matrices]
    if len({arg.shape for arg in args}) > 1:
        raise ValueError(f"the matrices of {name} differ in shape: {[a.shape for a in args]}.")
    if len(orders) != 2 or not all(isinstance(n, int | np.integer) and n > 0 for n in orders):
        raise ValueError(f"the orders (m, k) of {name} must be positive integers, not {orders}.")
    return args


class OpRelEntrConeQuad(ImplicitConstraint):
    """X^½·log(X^½·Y⁻¹·X^½)·X^½ ⪯ Z for the Hermitian parts, to the orders m and k."""

    def __init__(self, X: Any, Y: Any, Z: Any, m: int, k: int) -> None:
        self.args = tuple(_checked("OpRelEntrConeQuad", (m, k), X, Y, Z))
        self.m, self.k, self.id, self.feature = m, k, new_id(), Feature("graph forms")

    def graph_form(self) -> Sequence[Constraint]:
        X, Y, Z = self.args
        form = _operator_entropy(X, Y, self.m, self.k)
        return [*form.constraints, Z >> form.value]

    def __str__(self) -> str:
        return f"OpRelEntrConeQuad({', '.join(map(str, self.args))}, {self.m}, {self.k})"

    def latex(self) -> str:
        return latex_call("OpRelEntrConeQuad", [arg.latex() for arg in self.args])


class QuantumRelativeEntropy(ImplicitAtom):
    function_name = "quantum_rel_entr"
    atom_curvature = CONVEX

    def __init__(self, X: Expression, Y: Expression, orders: Sequence[int]) -> None:
        self.orders = tuple(orders)
        super().__init__((X, Y))

    def evaluate(self, *values: Array) -> Array:
        (p, U), (q, V) = (np.linalg.eigh(_hermitian_part(value)) for value in values)
        # The weight that X puts on each eigenvector of Y.
        weights = p @ np.abs(U.conj().T @ V) ** 2
        slack = EDGE * max(p[-1], q[-1])
        if min(p[0], q[0]) < -slack or (weights[q <= 0] > slack).any():
            return np.array(np.inf)
        return np.array(p[p > 0] @ np.log(p[p > 0]) - weights[q > 0] @ np.log(q[q > 0]))

    def own_domain(self) -> list[Constraint]:
        return [arg >> 0 for arg in self.args]

    def graph_form(self) -> GraphForm:
        X, Y = self.args
        if is_fixed(Y):
            q, V = np.linalg.eigh(_hermitian_part(dense_value(Y.value)))
            if q[0] > 0:
                logarithm = Constant((V * np.log(q)) @ V.conj().T)
                return GraphForm(-von_neumann_entr(X) - real(trace(logarithm @ X)), [])
        identity = np.eye(X.shape[0])
        form = _operator_entropy(kron(X, identity), kron(identity, Y.conj()), *self.orders)
        return GraphForm(real(identity.ravel() @ form.value @ identity.ravel()), form.constraints)


def quantum_rel_entr(X: Any, Y: Any, quad_approx: Sequence[int] = (3, 3)) -> Expression:
    """tr X(log X − log Y) of the Hermitian parts, where those are positive semidefinite.

    It is exact if Y is a fixed positive definite matrix. Otherwise a solve approximates it to the
    orders `quad_approx`, with semidefinite constraints whose side is twice the size of X.
    """
    X, Y = _checked("quantum_rel_entr", quad_approx, X, Y)
    return QuantumRelativeEntropy(X, Y, quad_approx)


def quantum_cond_entr(
    rho: Any, dims: Sequence[int], sys: int = 0, quad_approx: Sequence[int] = (3, 3)
) -> Expression:
    """The entropy of subsystem `sys` of a state on two subsystems, given the other."""
    if len(dims) != 2 or sys not in (0, 1):
        raise ValueError(f"quantum_cond_entr needs two dims and a sys of 0 or 1: {dims}, {sys}.")
    rho = as_expression(rho)
    factors = [np.eye(dims[sys]), partial_trace(rho, dims, sys)]
    return -quantum_rel_entr(rho, kron(*factors[:: -1 if sys else 1]), quad_approx)
