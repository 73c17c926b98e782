"""Replaces each complex variable by its real and imaginary parts, and puts the answer together.

A complex Parameter p stays in the model as real(p) and imag(p), so a new value needs no new
reduction.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from ....expressions import PSD, Expression, Variable
from ....expressions.complex_split import RealVariables, Splitter
from ....expressions.traits import IMAGINARY
from ...convexity import prove
from ..base import Reduced, Statement
from .constraints import RealConstraints, real_constraints


@dataclass
class ComplexReduced(Reduced):
    variables: dict[Variable, RealVariables] = field(default_factory=dict)
    # What became of each constraint of `before`, in order.
    constraints: Sequence[RealConstraints] = ()

    def pass_values(self) -> None:
        for whole, parts in self.variables.items():
            value = whole.compute()
            halves = (None, None) if value is None else parts.split(value)
            for variable, half in zip((parts.real, parts.imag), halves, strict=True):
                if variable is not None:
                    variable.assign(half)

    def restore_values(self) -> None:
        for whole, parts in self.variables.items():
            real, imag = (None if v is None else v.compute() for v in (parts.real, parts.imag))
            whole.assign(None if real is None and imag is None else parts.join(real, imag))

    def restore_duals(self) -> None:
        for old, new in zip(self.before.constraints, self.constraints, strict=True):
            duals = [member.dual_value for member in new.members]
            old.dual_value = None if any(y is None for y in duals) else new.dual(*duals)

    def definitions(self) -> dict[Variable, Expression]:
        parts = {z: each.parts().filled(z.shape) for z, each in self.variables.items()}
        return {z: real + 1j * imag for z, (real, imag) in parts.items()}


def complex_to_real(statement: Statement) -> Reduced | None:
    if all(node.dcp_sign < IMAGINARY for node in (*statement.nodes, *statement.kept_variables)):
        return None
    splitter, variables = Splitter(), statement.variables()
    objective = splitter.real(statement.objective)
    made = {rule: real_constraints(rule, splitter) for rule in dict.fromkeys(statement.constraints)}
    sources = [rule for rule in statement.constraints for _ in made[rule].members]
    constraints = [member for rule in statement.constraints for member in made[rule].members]

    kept: list[Variable] = []
    for variable in variables:
        if variable.is_real():
            kept.append(variable)
            continue
        splitter.parts(variable)
        parts = splitter.variables[variable]
        kept += [part for part in (parts.real, parts.imag) if part is not None]
        for flag, matrix in (("PSD", variable), ("NSD", -variable)):
            if flag in variable.flags:
                constraints += real_constraints(PSD(matrix), splitter).members

    is_same = tuple(constraints) == statement.constraints
    if is_same and objective is statement.objective and not splitter.variables:
        return None
    after = replace(
        statement, objective=objective, constraints=tuple(constraints), kept_variables=tuple(kept)
    )
    return ComplexReduced(
        "real and imaginary parts",
        statement,
        after,
        variables=splitter.variables,
        sources=sources,
        constraints=[made[rule] for rule in statement.constraints],
    )


def require_convexity(statement: Statement) -> None:
    """Raises DCPError unless the model, real or complex, can be certified convex."""
    reduced = complex_to_real(statement)
    real = statement if reduced is None else reduced.after
    prove(real.objective, real.constraints, real.maximize)
