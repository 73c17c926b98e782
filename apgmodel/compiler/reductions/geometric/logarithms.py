"""Gives each expression of a geometric program its logarithm, as one of the new variables."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

from ...._support.errors import DGPError
from ....atoms.elementwise.hinge import pos
from ....atoms.elementwise.log import log
from ....expressions import Add, Certified, Constraint, Expression, Variable, postorder
from ....expressions.atom import Atom
from ....expressions.product import FieldOperation
from ....expressions.traits import AFFINE, CONCAVE, CONSTANT, CONVEX, UNKNOWN, Curvature
from .constants import constant_form, constant_logarithm
from .operators import Form, operator_form
from .posynomials import Posynomial, added

WORDS = {
    CONSTANT: "a constant",
    AFFINE: "a monomial",
    CONVEX: "log-log convex",
    CONCAVE: "log-log concave",
}


def _operands(node: Expression) -> Sequence[Expression]:
    return () if node.dcp_curvature is CONSTANT else node.args


class Logarithms:
    """Raises DGPError, which names the term, for an expression that has no logarithm."""

    def __init__(self, roots: Sequence[Expression]) -> None:
        # For each positive variable x, the free u with x = exp(u).
        self.variables: dict[Variable, Variable] = {}
        # The constraints that the atoms' rules add.
        self.constraints: list[Constraint] = []
        self._forms: dict[Expression, Form] = {}
        self._uses = Counter(arg for node in postorder(roots, _operands) for arg in _operands(node))
        self._uses.update(roots)

    def operands(self, node: Expression) -> Sequence[Expression]:
        """The args; of a sum, the terms of all the sums in it that are used nowhere else."""
        if type(node) is not Add or node.dcp_curvature is CONSTANT:
            return _operands(node)
        terms: list[Expression] = []
        stack: list[Expression] = [node]
        while stack:
            part = stack.pop()
            is_inner = type(part) is Add and self._uses[part] == 1 and not part.is_constant()
            if part is not node and not is_inner:
                terms.append(part)
            elif min(part.signs) < 0:  # type: ignore[attr-defined]
                raise DGPError(
                    f"{part} has a negative sign. Move the term to the other side, or write a "
                    "difference that stays positive as diff_pos(x, y) or one_minus_pos(x)."
                )
            else:
                stack += part.args[::-1]
        return terms

    def form(self, node: Expression) -> Form:
        root, forms = node, self._forms
        if root not in forms:
            if root.dcp_curvature is CONSTANT:
                forms[root] = constant_form(root)
                return forms[root]
            for node in postorder([root], lambda n: () if n in forms else self.operands(n)):
                # A constant may be an exponent, so its parent decides whether it needs a log.
                if node not in forms and node.dcp_curvature is not CONSTANT:
                    forms[node] = self._translated(node)
        return forms[root]

    def _translated(self, node: Expression) -> Form:
        if isinstance(node, Variable):
            self.variables[node] = _free_variable(node)
            return self.variables[node]
        form: Form
        if isinstance(node, Add):
            form = added([self.terms(term) for term in self.operands(node)], node.shape)
        elif isinstance(node, Certified):
            form = self.form(node.args[0])
        elif isinstance(node, Atom) and not isinstance(node, FieldOperation):
            form = node.log_log(self)
        else:
            form = operator_form(node, self)
        if isinstance(form, Posynomial) and self._uses[node] > 1:
            # Each parent of a shared node would otherwise get its own copy of the terms.
            return form.collapsed() if form.has_zeros else form.logarithm()
        return form

    def of(self, node: Expression) -> Expression:
        if node.dcp_curvature is CONSTANT:
            return constant_logarithm(node)
        form = self.form(node)
        if isinstance(form, Posynomial):
            if form.has_zeros:
                raise DGPError(f"{node} must be positive here, but has entries that are zero.")
            form = self._forms[node] = form.logarithm()
        return form

    def terms(self, node: Expression) -> Posynomial:
        form = self.form(node)
        return form if isinstance(form, Posynomial) else Posynomial.of(form)

    def of_nonzeros(self, node: Expression) -> Expression:
        return self.terms(node).collapsed().terms

    def exponential(self, logarithm: Expression) -> Expression:
        stand_in = Variable(logarithm.shape, pos=True)
        self._forms[stand_in] = logarithm
        return stand_in

    def _curvature(self, node: Expression) -> Curvature:
        if node.dcp_curvature is CONSTANT:
            return CONSTANT
        form = self.form(node)
        return form.curvature if isinstance(form, Posynomial) else form.dcp_curvature

    def checked(self, node: Expression, wanted: Curvature) -> Expression:
        """The logarithm, which must have this curvature."""
        logarithm = self.of(node)
        found = logarithm.dcp_curvature
        if found | wanted == wanted:
            return logarithm
        if found is not UNKNOWN:
            raise DGPError(f"{node} is {WORDS[found]}, but must be {WORDS[wanted]} here.")
        while broken := [arg for arg in self.operands(node) if self._curvature(arg) is UNKNOWN]:
            node = broken[0]
        curved = [arg for arg in self.operands(node) if self._curvature(arg) > AFFINE]
        one_of_each = {self._curvature(arg): arg for arg in curved[::-1]}
        parts = " and ".join(f"{arg} is {WORDS[kind]}" for kind, arg in one_of_each.items())
        raise DGPError(f"{node} is neither log-log convex nor log-log concave, since {parts}.")


def _free_variable(x: Variable) -> Variable:
    if not x.is_pos():
        raise DGPError(f"{x.title} must be declared with pos=True.")
    if others := x.flags - {"pos", "nonneg", "symmetric"}:
        raise DGPError(f"{x.title} cannot have {min(others)}=True in a geometric program.")
    attributes: dict[str, object] = {"symmetric": True} if "symmetric" in x.flags else {}
    if x.bounds is not None:
        attributes["bounds"] = [None if end is None else log(pos(end)) for end in x.bounds]
    return Variable(x.shape, f"log_{x.name()}", **attributes)
