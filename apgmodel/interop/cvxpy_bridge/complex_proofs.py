"""Proves a model convex in the user's own variables, complex ones included.

The compiler first replaces each complex variable by two real ones. CVXPY takes complex variables,
so a translation keeps them, and a cross-check then also tests that replacement.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ... import atoms
from ..._support.errors import DCPError
from ...compiler.convexity import Proof, prove
from ...expressions import Constraint, Expression, Inequality, postorder
from ...expressions.complex_split import Splitter
from ...expressions.substitution import Substitution
from ...expressions.traits import AFFINE, CONCAVE, CONVEX, Curvature


def follows_rules(objective: Expression, constraints: Sequence[Constraint], maximize: bool) -> bool:
    """By the DCP rules alone, with no proof beyond them."""
    wanted = CONCAVE if maximize else CONVEX
    return _has(objective, wanted) and all(map(_is_plainly_convex, constraints))


def _has(expr: Expression, wanted: Curvature) -> bool:
    return expr.dcp_curvature | wanted == wanted


def _is_plainly_convex(rule: Constraint) -> bool:
    if isinstance(rule, Inequality):
        return _has(rule.expr, CONVEX)
    return all(arg.dcp_curvature <= AFFINE for arg in rule.args)


def proved(objective: Expression, constraints: Sequence[Constraint], maximize: bool) -> Proof:
    """As `prove`, which knows only real models."""
    if follows_rules(objective, constraints, maximize):
        return Proof(objective, list(constraints))
    roots = [objective, *(arg for rule in constraints for arg in rule.args)]
    if not any(node.is_complex() for node in postorder(roots)):
        return prove(objective, constraints, maximize)
    for rule in constraints:
        if rule.is_complex() and not _is_plainly_convex(rule):
            raise DCPError(f"In the complex constraint {rule}, every argument must be affine.")
    splitter = Splitter()
    real = [
        rule.with_args(*map(splitter.real, rule.args)) for rule in constraints if rule.is_real()
    ]
    proof = prove(splitter.real(objective), real, maximize)
    restored = Substitution(dict(_stand_ins(splitter)))
    mended = map(restored.constraint, proof.constraints)
    return replace(
        proof,
        objective=restored.expression(proof.objective),
        constraints=[next(mended) if rule.is_real() else rule for rule in constraints],
    )


def _stand_ins(splitter: Splitter) -> Iterator[tuple[Expression, Expression]]:
    """Each real variable, with the part of a complex one that it stands for."""
    for z, parts in splitter.variables.items():
        if parts.real is not None:
            yield parts.real, atoms.real(z)
        if parts.imag is not None:
            entries = z[np.triu_indices(z.shape[0], 1)] if z.is_declared_hermitian() else z
            yield parts.imag, atoms.imag(entries)
