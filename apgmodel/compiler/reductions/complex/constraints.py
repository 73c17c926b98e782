"""The real constraints that say the same as a complex one, and the way back for their duals.

The dual y of a complex constraint on g enters the Lagrangian as Re⟨y, g⟩ = Re Σ conj(y)·g, with the
sign that it has in a real constraint.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ....atoms.affine import concatenate
from ....atoms.affine.embedding import embedding
from ....expressions import PSD, SOC, Constraint, Equality
from ....expressions.complex_split import Splitter
from ....expressions.leaf_values import real_embedding
from ....expressions.substitution import rebuilt
from ....numerics.operators.base import Array
from .rounding import without_rounding_errors


class RealConstraints(NamedTuple):
    members: tuple[Constraint, ...]
    # Makes the dual of the original from those of the members. It is linear over the reals.
    dual: Callable[..., Any]
    # The adjoint of `dual`: from a gradient in the original's dual to one for each member.
    dual_adjoint: Callable[[Any], Sequence[Any]]


def real_constraints(rule: Constraint, splitter: Splitter) -> RealConstraints:
    if rule.is_real():
        members = (rebuilt(rule, [splitter.real(arg) for arg in rule.args]),)
        return RealConstraints(members, lambda y: y, lambda w: [w])
    if isinstance(rule, Equality):
        return _equality(rule, splitter)
    if isinstance(rule, PSD):
        matrix = embedding(*splitter.parts(rule.expr).filled(rule.shape))
        return RealConstraints((PSD(matrix),), _hermitian_dual, lambda w: [real_embedding(w + 0j)])
    assert isinstance(rule, SOC)
    return _second_order(rule, splitter)


def _equality(rule: Equality, splitter: Splitter) -> RealConstraints:
    parts = splitter.parts(rule.expr).filled(rule.shape)
    lhs, rhs = (splitter.parts(side).filled(side.shape) for side in rule.args)
    # The two sides stay apart where they can: their sizes tell how equal two constants must be.
    members = tuple(
        Equality(left, right) if cleaned is part else Equality(cleaned, 0.0)
        for left, right, part, cleaned in zip(
            lhs, rhs, parts, without_rounding_errors(*parts), strict=True
        )
    )
    return RealConstraints(members, lambda real, imag: real + 1j * imag, lambda w: [w.real, w.imag])


def _hermitian_dual(y: Array) -> Array:
    """The adjoint of the embedding. Each part of the matrix is in two blocks, whose duals add."""
    n = y.shape[-1] // 2
    return y[..., :n, :n] + y[..., n:, n:] + 1j * (y[..., n:, :n] - y[..., :n, n:])


def _second_order(rule: SOC, splitter: Splitter) -> RealConstraints:
    t, z = rule.args
    parts = [part if z.shape else part[None] for part in splitter.parts(z).filled(z.shape)]

    def dual(y: list[Array]) -> list[Any]:
        real, imag = np.split(y[1], 2, rule.axis)
        return [y[0], (real + 1j * imag) if z.shape else (real + 1j * imag).item()]

    def dual_adjoint(w: list[Array]) -> list[Any]:
        vector = np.atleast_1d(w[1])
        return [[w[0], np.concatenate([vector.real, vector.imag], rule.axis)]]

    cone = SOC(splitter.real(t), concatenate(parts, rule.axis), rule.axis)
    return RealConstraints((cone,), dual, dual_adjoint)
