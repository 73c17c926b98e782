"""The set on which an expression is finite, as constraints."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ...expressions import Constraint, Expression, Variable, postorder
from ...expressions.data import dense_value
from ...expressions.implicit import ImplicitAtom
from ..affine import broadcast_to, swapaxes
from ..elementwise.arguments import is_fixed
from ..elementwise.power import Power
from ..matrix.eigenvalues import ExtremeEigenvalues
from ..vector.power_mean import ConcavePNorm, GeoMean


def _hermitian(matrix: Expression) -> Constraint:
    return swapaxes(matrix.conj(), -2, -1) == matrix


# By the atom's name: its own constraints, given its args.
_DOMAINS: dict[str, Callable[..., list[Constraint]]] = {
    **dict.fromkeys(("log", "entr", "loggamma"), lambda x: [x >= 0]),
    **dict.fromkeys(("kl_div", "rel_entr"), lambda x, y: [x >= 0, y >= 0]),
    **dict.fromkeys(("log_det", "tr_inv", "von_neumann_entr"), lambda X: [X >> 0]),
    "log1p": lambda x: [x >= -1],
    "quad_over_lin": lambda x, y: [y >= 0],
    "matrix_frac": lambda x, P: [P >> 0],
    "condition_number": lambda X: [_hermitian(X), X >> 0],
    "gen_lambda_max": lambda A, B: [_hermitian(A), _hermitian(B), B >> 0],
}


def domain(expr: Expression) -> list[Constraint]:
    nodes = postorder([expr], lambda node: () if node.is_constant() else node.args)
    return [rule for node in nodes[::-1] if not node.is_constant() for rule in _own_domain(node)]


def _own_domain(node: Any) -> list[Constraint]:
    if isinstance(node, Variable):
        return attribute_constraints(node)
    if isinstance(node, ImplicitAtom):
        return node.own_domain()
    if isinstance(node, Power):
        return [node.args[0] >= 0] if node.has_restricted_base else []
    if isinstance(node, GeoMean) and node.weights is not None:
        x = node.args[0]
        return [x.flatten("C")[node.layout(np.arange(x.size).reshape(x.shape)).ravel()] >= 0]
    if isinstance(node, GeoMean | ConcavePNorm):
        return [node.args[0] >= 0]
    if isinstance(node, ExtremeEigenvalues):
        return [_hermitian(node.args[0])]
    own = _DOMAINS.get(node.function_name)
    return [] if own is None else own(*node.args)


def attribute_constraints(x: Variable) -> list[Constraint]:
    """Its signs, bounds and definiteness. Symmetry and fixed zeros are not constraints."""
    found: list[Constraint] = []
    found += [x >= 0] if x.flags & {"nonneg", "pos"} else []
    found += [x <= 0] if x.flags & {"nonpos", "neg"} else []
    found += [x >> 0] if "PSD" in x.flags else []
    found += [x << 0] if "NSD" in x.flags else []
    for bound, is_lower in zip(x.bounds or (), (True, False), strict=False):
        if bound is None:
            continue
        binding = np.full(x.shape, x.sparse_idx is None)
        binding[x.sparse_idx or ...] = True
        if is_fixed(bound):
            binding &= np.isfinite(dense_value(bound.value))
        if binding.any():
            pair = (
                (x, bound) if binding.all() else (x[binding], broadcast_to(bound, x.shape)[binding])
            )
            found.append(pair[0] >= pair[1] if is_lower else pair[0] <= pair[1])
    return found
