"""Translates the problem, the Parameters and the outputs of a layer that is written in CVXPY."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import cvxpy as cp

from .inbound import Inbound
from .inbound_leaves import leaf_value
from .twins import identity


class LayerTranslation:
    """`twins` holds our problem, parameters and outputs.

    One of a constraint's `dual_variables` becomes our constraint with the number of that part.
    """

    def __init__(
        self, source: Any, parameters: Sequence[Any], variables: Sequence[Any], gp: bool
    ) -> None:
        if not isinstance(source, cp.Problem):
            raise TypeError(f"a layer takes a Problem, ours or CVXPY's, not {source!r}.")
        self._problem = problem = Inbound(source, "gp" if gp else "convex").problem
        parts = {
            identity(dual): (rule, number)
            for rule in source.constraints
            for number, dual in enumerate(rule.dual_variables)
        }
        outputs = []
        for item in variables:
            rule, number = parts.get(identity(item), (item, None))
            outputs.append((self._twin(rule), number))
        self.twins = problem, [self._twin(parameter) for parameter in parameters], outputs
        listed = set(map(identity, parameters))
        self._fixed = [
            (each, problem.twin(each))
            for each in source.parameters()
            if identity(each) not in listed
        ]

    def _twin(self, item: Any) -> Any:
        try:
            return self._problem.twin(item)
        except KeyError as error:
            raise ValueError(error.args[0]) from None

    def copy_fixed_values(self) -> None:
        """Brings up to date the Parameters that are not inputs of the layer."""
        for source, twin in self._fixed:
            twin.value = leaf_value(source)
