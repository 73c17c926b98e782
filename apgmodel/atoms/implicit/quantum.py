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
from ...expressions.implicit import GraphForm, ImplicitAtom, ImplicitConstraint
from ...expressions.persistence import new_id
from ...expressions.printing import latex_call
from ...expressions.traits import CONVEX
from ...numerics.operators.base import Array
from ..affine import bmat, kron, partial_trace, real, trace
from ..elementwise.arguments import is_fixed
from ..matrix.square import DOMAIN_TOLERANCE, square_matrix
from ..matrix.traces import von_neumann_entr


def _hermitian_part(matrix: Any) -> Any:
    return (matrix + matrix.conj().T) / 2


def _operator_entropy(X: Expression, Y: Expression, E: Array, m: int, k: int) -> GraphForm:
    """A matrix that can be brought down to Eᴴ·X^½·log(X^½·Y⁻¹·X^½)·X^½·E, and no further."""
    is_complex = X.is_complex() or Y.is_complex() or np.iscomplexobj(E)
    kind: dict[str, Any] = {"hermitian" if is_complex else "symmetric": True}
    X, mean = _hermitian_part(X), _hermitian_part(Y)
    constraints: list[Constraint] = []
    for _ in range(k):
        root = Variable(X.shape, **kind)
        constraints.append(bmat([[mean, root], [root, X]]) >> 0)
        mean = root
    nodes, weights = np.polynomial.legendre.leggauss(m)
    total: Any = 0
    for t, weight in zip((nodes + 1) / 2, weights / 2, strict=True):
        # With D = mean − X, a Schur complement gives term ⪯ Eᴴ·(D − t·D·(X + t·D)⁻¹·D)·E.
        term, D = Variable((E.shape[1], E.shape[1]), **kind), mean - X
        edge = np.sqrt(t) * (D @ E)
        constraints.append(bmat([[E.conj().T @ D @ E - term, edge.H], [edge, X + t * D]]) >> 0)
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
    """X^½·log(X^½·Y⁻¹·X^½)·X^½ ⪯ Z for the Hermitian parts, to the orders m and k.

    Args:
        X: A square matrix.
        Y: Another of that shape.
        Z: A third.
        m: The number of quadrature nodes in the approximation of the logarithm.
        k: The number of square roots that are taken first.

    Raises:
        ValueError: If the matrices are not square and of one shape, or an order is not a positive
            integer.
    """

    def __init__(self, X: Any, Y: Any, Z: Any, m: int, k: int) -> None:
        self.args = tuple(_checked("OpRelEntrConeQuad", (m, k), X, Y, Z))
        self.m, self.k, self.id = m, k, new_id()

    def graph_form(self) -> Sequence[Constraint]:
        X, Y, Z = self.args
        form = _operator_entropy(X, Y, np.eye(X.shape[0]), self.m, self.k)
        return [*form.constraints, Z >> form.value]

    def __str__(self) -> str:
        return f"OpRelEntrConeQuad({', '.join(map(str, self.args))}, {self.m}, {self.k})"

    def latex(self) -> str:
        return latex_call("OpRelEntrConeQuad", [arg.latex() for arg in self.args])


class QuantumRelativeEntropy(ImplicitAtom):
    function_name = "quantum_rel_entr"
    atom_curvature = CONVEX

    def __init__(self, X: Expression, Y: Expression, orders: Sequence[int], blocks: Array) -> None:
        # Y is copies of one diagonal block, and each row of `blocks` lists the indices of one.
        self.orders, self.blocks = tuple(orders), blocks
        super().__init__((X, Y))

    def evaluate(self, *values: Array) -> Array:
        (p, U), (q, V) = (np.linalg.eigh(_hermitian_part(value)) for value in values)
        # The weight that X puts on each eigenvector of Y.
        weights = p @ np.abs(U.conj().T @ V) ** 2
        slack = DOMAIN_TOLERANCE * max(p[-1], q[-1])
        if min(p[0], q[0]) < -slack or (weights[q <= 0] > slack).any():
            return np.array(np.inf)
        return np.array(p[p > 0] @ np.log(p[p > 0]) - weights[q > 0] @ np.log(q[q > 0]))

    def gradients(self, *values: Array) -> list[Array] | None:
        """I + log X − log Y in X. In Y, the derivative of −log at Y in the direction X."""
        X = _hermitian_part(values[0])
        (p, U), (q, V) = np.linalg.eigh(X), np.linalg.eigh(_hermitian_part(values[1]))
        if min(p[0], q[0]) <= 0:
            return None
        # The divided differences (log qᵢ − log qⱼ) / (qᵢ − qⱼ), in a form that does not cancel.
        gaps = q[:, None] / q - 1
        differences = np.divide(np.log1p(gaps), gaps, np.ones_like(gaps), where=gaps != 0) / q
        in_x = np.eye(len(X)) + (U * np.log(p)) @ U.conj().T - (V * np.log(q)) @ V.conj().T
        return [in_x, -V @ (differences * (V.conj().T @ X @ V)) @ V.conj().T]

    def own_domain(self) -> list[Constraint]:
        return [arg >> 0 for arg in self.args]

    def graph_form(self) -> GraphForm:
        X, Y = self.args
        if is_fixed(Y):
            q, V = np.linalg.eigh(_hermitian_part(dense_value(Y.value)))
            if q[0] > 0:
                logarithm = Constant((V * np.log(q)) @ V.conj().T)
                return GraphForm(-von_neumann_entr(X) - real(trace(logarithm @ X)), [])
        if is_fixed(X):
            p, U = np.linalg.eigh(_hermitian_part(dense_value(X.value)))
            if p[-1] > 0 and p[0] >= -DOMAIN_TOLERANCE * p[-1]:
                return self._form_in_y_alone(p[p > 0], U[:, p > 0])
        copies, side = self.blocks.shape
        block = Y[np.ix_(self.blocks[0], self.blocks[0])]
        # Then tr Eᴴ·(A ⊗ B̄)·E is tr A·Y, for the Y whose block is B.
        E = np.zeros((X.shape[0] * side, copies))
        E[self.blocks * side + np.arange(side), np.arange(copies)[:, None]] = 1.0
        lifted = kron(X, np.eye(side)), kron(np.eye(X.shape[0]), block.conj())
        form = _operator_entropy(*lifted, E, *self.orders)
        return GraphForm(real(trace(form.value)), form.constraints)

    def _form_in_y_alone(self, p: Array, U: Array) -> GraphForm:
        """For X = U·diag(p)·Uᴴ only log Y is needed, which takes no Kronecker product."""
        # The approximation is best near its centre, so that is put where X has its weight.
        centre = float(np.exp(p @ np.log(p) / p.sum()))
        Y = self.args[1] / centre
        form = _operator_entropy(Constant(np.eye(len(U))), Y, U, *self.orders)
        return GraphForm(real(trace(np.diag(p) @ form.value)), form.constraints)


def quantum_rel_entr(X: Any, Y: Any, quad_approx: Sequence[int] = (3, 3)) -> Expression:
    """tr X(log X − log Y) of the Hermitian parts, where those are positive semidefinite.

    It is exact if Y is a fixed positive definite matrix. Otherwise a solve approximates it to the
    orders `quad_approx`, with semidefinite constraints whose side is 2n for a fixed X of side n,
    and 2n² for any other.

    Args:
        X: A square matrix.
        Y: Another of that shape.
        quad_approx: The numbers of quadrature nodes and of square roots that approximate the
            logarithm.

    Returns:
        A jointly convex scalar.

    Raises:
        ValueError: If the matrices are not square and of one shape, or an order is not a positive
            integer.
    """
    X, Y = _checked("quantum_rel_entr", quad_approx, X, Y)
    return QuantumRelativeEntropy(X, Y, quad_approx, np.arange(X.shape[0])[None])


def quantum_cond_entr(
    rho: Any, dims: Sequence[int], sys: int = 0, quad_approx: Sequence[int] = (3, 3)
) -> Expression:
    """The entropy of subsystem `sys` of a state on two subsystems, given the other.

    Args:
        rho: The density matrix, whose side is the product of `dims`.
        dims: The sizes of the two subsystems.
        sys: 0 or 1.
        quad_approx: As for `quantum_rel_entr`.

    Returns:
        A concave scalar.

    Raises:
        ValueError: If `dims` or `sys` does not fit the matrix.
    """
    if len(dims) != 2 or sys not in (0, 1):
        raise ValueError(f"quantum_cond_entr needs two dims and a sys of 0 or 1: {dims}, {sys}.")
    rho = as_expression(rho)
    factors = [np.eye(dims[sys]), partial_trace(rho, dims, sys)]
    X, Y = _checked("quantum_cond_entr", quad_approx, rho, kron(*factors[:: -1 if sys else 1]))
    indices = np.arange(X.shape[0]).reshape(dims)
    return -QuantumRelativeEntropy(X, Y, quad_approx, indices.T if sys else indices)
