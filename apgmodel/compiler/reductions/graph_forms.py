"""Replaces each function that is defined by an optimization problem with that problem."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from ...expressions import Constraint, Expression, Parameter, postorder
from ...expressions.implicit import ImplicitAtom, ImplicitConstraint
from ...expressions.substitution import Substitution
from .base import Reduced, Statement
from .complex import require_convexity


def write_graph_forms(statement: Statement) -> Reduced | None:
    kinds = {*map(type, statement.nodes), *map(type, statement.constraints)}
    if not any(issubclass(kind, ImplicitAtom | ImplicitConstraint) for kind in kinds):
        return None
    after, held = statement, list[Parameter]()
    sources: list[Constraint | None] = list(statement.constraints)
    # A graph form may itself hold such functions.
    while True:
        after, sources = _without_implicit_constraints(after, sources)
        if not (atoms := _outermost(after.roots)):
            break
        # A graph form is exact only in a convex model, and afterwards any model may look convex.
        require_convexity(after)
        forms = {atom: atom.graph_form() for atom in atoms}
        swap = Substitution({atom: form.value for atom, form in forms.items()})
        added = [rule for form in forms.values() for rule in form.constraints]
        constraints = (*map(swap.constraint, after.constraints), *added)
        after = replace(after, objective=swap.expression(after.objective), constraints=constraints)
        sources += [None] * len(added)
        held += [parameter for form in forms.values() for parameter in form.held]
    if after is statement:
        return None
    after = replace(after, kept_variables=tuple(statement.variables()))
    return Reduced("graph forms", statement, after, held=held, sources=sources)


def _outermost(roots: Sequence[Expression]) -> list[ImplicitAtom]:
    """A constant one is left out: it is evaluated, like any other constant."""

    def below(node: Expression) -> Sequence[Expression]:
        return () if node.is_constant() or isinstance(node, ImplicitAtom) else node.args

    nodes = postorder(roots, below)
    return [node for node in nodes if isinstance(node, ImplicitAtom) and not node.is_constant()]


def _without_implicit_constraints(
    statement: Statement, sources: list[Constraint | None]
) -> tuple[Statement, list[Constraint | None]]:
    if not any(isinstance(rule, ImplicitConstraint) for rule in statement.constraints):
        return statement, sources
    pairs = [
        (member, source)
        for rule, source in zip(statement.constraints, sources, strict=True)
        for member in (rule.graph_form() if isinstance(rule, ImplicitConstraint) else [rule])
    ]
    constraints = tuple(member for member, _ in pairs)
    return replace(statement, constraints=constraints), [source for _, source in pairs]
