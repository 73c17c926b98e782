"""Translates expressions that follow the DCP rules for CVXPY, node by node."""

from __future__ import annotations

from collections import Counter
from collections.abc import Container, Iterable, Sequence
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.wraps import nonneg_wrap, nonpos_wrap
from cvxpy.constraints import Equality, Inequality

from ... import expressions as ex
from ...atoms.custom.functions import UserAtom
from ...atoms.elementwise.power import Power
from ...atoms.geometric import ParameterPower
from ...atoms.vector.quad_form import QuadForm
from ...compiler.convexity import Proof, rewrite
from ...expressions import Expression, postorder
from ...expressions.atom import Atom, real_form
from ...expressions.product import FieldOperation
from ...expressions.traits import AFFINE, CONCAVE, CONVEX, UNKNOWN
from ...expressions.traversal import dependencies
from . import outbound_leaves
from .outbound_affine import affine_rule, shaped, signed_sum, spread
from .outbound_atoms import ATOM_RULES

# CVXPY recurses on depth and walks a shared node once for each use. Past these limits, a new
# variable takes a node's place.
DEEPEST = 30
LARGEST_SHARED = 500


class Walk:
    _variable = staticmethod(outbound_leaves.variable)

    def __init__(self, proof: Proof, frozen: Container[Expression]) -> None:
        # The values of the `frozen` Parameters are written into the translation.
        self.proof, self.frozen = proof, frozen
        self.done: dict[Expression, Any] = {}
        # What attributes and new variables add to the user's constraints.
        self.implied: list[Any] = []
        # The depth of each twin, and its number of nodes when counted as a tree.
        self._extent: dict[Expression, tuple[int, int]] = {}
        roots = [proof.objective, *(arg for rule in proof.constraints for arg in rule.args)]
        self._uses = Counter(roots)
        for node in postorder(roots, dependencies):
            self._uses.update(dependencies(node))

    def constraint(self, rule: ex.Constraint) -> Any:
        args = [self.expression(arg) for arg in rule.args]
        if isinstance(rule, ex.Equality | ex.Inequality):
            if not rule.size:
                return cp.Constant(0.0) <= 0.0
            lhs, rhs = (spread(a, rule.shape) if a.shape else a for a in args)
            # With ==, Python may swap the sides, and with them the multiplier's sign.
            return (Equality if isinstance(rule, ex.Equality) else Inequality)(lhs, rhs)
        if isinstance(rule, ex.SOC):
            return cp.SOC(args[0], args[1], rule.axis)
        if isinstance(rule, ex.PowCone3D):
            x, y, z, alpha = *args, self.expression(rule.alpha)
            return cp.PowCone3D(x, y, z, shaped(alpha, ()) if alpha.size == 1 else alpha)
        if isinstance(rule, ex.PowConeND):
            return cp.PowConeND(args[0], args[1], self.expression(rule.alpha), rule.axis)
        return (cp.PSD if isinstance(rule, ex.PSD) else cp.ExpCone)(*args)

    def expression(self, root: Expression) -> Any:
        for node in postorder([root], self._waiting):
            if node not in self.done:
                below = self._waiting(node)
                self.done[node] = self._kept_small(node, self._node(node, below), below)
        return self.done[root]

    def _waiting(self, node: Expression) -> Sequence[Expression]:
        if node in self.done or isinstance(node, ex.Certified):
            return ()
        if isinstance(node, ex.Add):
            return [term for _, term in self._terms(node)]
        return dependencies(node)

    def _terms(self, total: ex.Add) -> list[tuple[float, Expression]]:
        """A chain of sums as one sum."""
        terms: list[tuple[float, Expression]] = []
        stack: list[tuple[float, Expression]] = [(1.0, total)]
        while stack:
            sign, node = stack.pop()
            if isinstance(node, ex.Add) and (node is total or self._uses[node] == 1):
                stack += [(sign * s, a) for s, a in zip(node.signs, node.args, strict=True)][::-1]
            else:
                terms.append((sign, node))
        return terms

    def _node(self, node: Expression, below: Sequence[Expression]) -> Any:
        args = [self.done[arg] for arg in below]
        if isinstance(node, ex.Variable):
            twin, implied = self._variable(node, args)
            self.implied += implied
            return twin
        if isinstance(node, ex.Parameter) and node not in self.frozen:
            return outbound_leaves.parameter(node)
        if isinstance(node, ex.Parameter | ex.Constant):
            twin = outbound_leaves.constant(node.stored)
            if twin is None:
                raise self._refusal(node, "a matrix-free constant would have to be written out")
            return twin
        if isinstance(node, ex.Certified):
            inner = rewrite(node.args[0])
            if inner.dcp_curvature | node.dcp_curvature != node.dcp_curvature:
                raise self._refusal(node, "it does not follow the DCP rules")
            return self.expression(inner)
        if not node.size:
            return cp.Constant(np.zeros(node.shape))
        if isinstance(node, ex.Add):
            signs = [sign for sign, _ in self._terms(node)]
            total = signed_sum(list(zip(signs, args, strict=True)), node.shape)
            is_fixed = all(isinstance(arg, cp.Constant) for arg in args)
            return cp.Constant(total.value) if is_fixed else total
        if all(isinstance(arg, cp.Constant) for arg in args):
            values = [arg.value for arg in args[: len(node.args)]]
            return cp.Constant(node.compute(*values))
        if not any(arg.size for arg in node.args):
            return cp.Constant(node.evaluate(*(np.zeros(arg.shape) for arg in node.args)))
        return self._function(node, below, args)

    def _function(self, node: Expression, below: Sequence[Expression], args: list[Any]) -> Any:
        if isinstance(node, Atom) and _needs_real_form(node):
            return self.expression(real_form(node))
        if isinstance(node, ex.Affine):
            rule: Any = affine_rule(node)
        else:
            rule = (
                None
                if isinstance(node, UserAtom | ParameterPower)
                else ATOM_RULES.get(node.function_name)
            )
            if isinstance(node, Power) and _needs_half_line(node):
                self.implied.append(args[0] >= 0)
            if isinstance(node, QuadForm) and not args[0].is_affine():
                # CVXPY accepts such a form, and then cannot compile it.
                args = [self._stand_in(node.args[0], args[0]), *args[1:]]
            # CVXPY would confine the base of such a power, even a Parameter, to x ≥ 0.
            is_confined = isinstance(node, Power) and not node.is_even
            if node.is_constant() and (rule is None or is_confined):
                return outbound_leaves.computed(node, self.done)
        if rule is not None:
            twin = rule(node, *args)
            if not _has_curvature(twin, node):
                twin = rule(node, *map(with_sign, args, below))
            if _has_curvature(twin, node):
                return shaped(twin, node.shape)
        if isinstance(node, Atom) and (expansion := node.expand()) is not None:
            return self.expression(expansion)
        raise self._refusal(node, "it has no exact equivalent among CVXPY's atoms")

    def _kept_small(self, node: Expression, twin: Any, below: Iterable[Expression]) -> Any:
        extents = [self._extent[arg] for arg in below]
        depth = 1 + max((extent[0] for extent in extents), default=0)
        size = 1 + sum(extent[1] for extent in extents)
        if isinstance(twin, cp.Constant):
            depth = size = 1
        elif depth > DEEPEST or (size > LARGEST_SHARED and self._uses[node] > 1):
            twin, depth, size = self._stand_in(node, twin), 1, 1
        self._extent[node] = depth, size
        return twin

    def _stand_in(self, node: Expression, twin: Any) -> Any:
        if node.is_constant():
            return outbound_leaves.computed(node, self.done)
        new = cp.Variable(node.shape, complex=node.is_complex())
        new.save_value(twin.value)
        if node.dcp_curvature is AFFINE:
            self.implied.append(new == twin)
        elif node.dcp_curvature is CONVEX:
            self.implied += [new >= twin, *([new <= 0] if node.is_nonpos() else [])]
        else:
            self.implied += [new <= twin, *([new >= 0] if node.is_nonneg() else [])]
        return new

    def _refusal(self, node: Expression, reason: str) -> ValueError:
        """Names the term as the user wrote it."""
        for note in self.proof.notes:
            if node in set(postorder([note.rewritten])) - set(postorder([note.original])):
                node = note.original
                break
        return ValueError(f"CVXPY cannot state {node}: {reason}.")


def _needs_real_form(atom: Atom) -> bool:
    """CVXPY takes complex arguments in fewer atoms than we do."""
    return atom.has_complex_arg and not isinstance(atom, FieldOperation)


def _needs_half_line(power: Power) -> bool:
    """CVXPY's cones leave out the domain x ≥ 0 for some fractional exponents, such as 4/3."""
    base = power.args[0]
    is_fractional = power.p > 1 and power.p != int(power.p)
    return is_fractional and base.dcp_curvature is AFFINE and not base.is_nonneg()


def _has_curvature(twin: Any, node: Expression) -> bool:
    curvature = node.dcp_curvature
    if curvature is CONVEX or curvature is CONCAVE:
        return twin.is_convex() if curvature is CONVEX else twin.is_concave()
    return curvature is not UNKNOWN


def with_sign(twin: Any, node: Expression) -> Any:
    """Tells CVXPY a sign that only we know, such as one that follows from bounds."""
    if node.is_nonneg() and not twin.is_nonneg():
        return nonneg_wrap(twin)
    return nonpos_wrap(twin) if node.is_nonpos() and not twin.is_nonpos() else twin
