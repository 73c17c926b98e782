"""`problem.size_metrics`: the size of a model as it was written."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from ..expressions import Constraint, Equality, Expression, Inequality


@dataclass(frozen=True)
class SizeMetrics:
    """CVXPY's fields. The data are the constants and the Parameters."""

    num_scalar_variables: int
    num_scalar_data: int
    num_scalar_eq_constr: int
    num_scalar_leq_constr: int
    # The longest axis of any of the data.
    max_data_dimension: int
    # The largest (longest axis)·(shortest axis)² among them: the cost of a dense factorization.
    max_big_small_squared: float


def size_metrics(
    variables: Sequence[Expression], data: Sequence[Expression], constraints: Sequence[Constraint]
) -> SizeMetrics:
    shapes = [each.shape or (1,) for each in data]
    return SizeMetrics(
        sum(variable.size for variable in variables),
        sum(each.size for each in data),
        sum(rule.size for rule in constraints if isinstance(rule, Equality)),
        sum(rule.size for rule in constraints if isinstance(rule, Inequality)),
        max(map(max, shapes), default=0),
        max((float(max(shape)) * min(shape) ** 2 for shape in shapes), default=0.0),
    )
