"""Lifts a model, runs the reductions of the lifted program, and chains their ways back."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...numerics.kernels.affine import NoGraphForm
from ...numerics.kernels.base import Kernel
from ...numerics.operators.base import Array
from ..evaluation import Evaluator
from .basis import orthogonalize
from .builder import LiftingBuilder
from .equilibration import equilibrate
from .presolve import drop_dependent_rows, fix_variables, merge_parallel_rows
from .program import ConeProgram, ReducedProgram
from .sifting import is_wide, sift
from .terms import add_terms

PRESOLVE = (merge_parallel_rows, fix_variables, drop_dependent_rows, equilibrate)
# These cost as much as several steps, and are for a model on which a first attempt fell short.
CONDITIONING = (orthogonalize, equilibrate)


@dataclass
class Lifted:
    # From the model's lifting on, each applied to the program of the one before.
    reductions: list[ReducedProgram]
    is_careful: bool
    # The number of variables added for recurrences and for shared rows.
    restated: dict[str, int]
    graphed: list[Kernel]

    @property
    def program(self) -> ConeProgram:
        return self.reductions[-1].program

    def restore(self, x: Array, y: Array, objective: float = 1.0) -> tuple[Array, Array]:
        """The model's x and multipliers. With objective = 0, y is a Farkas ray."""
        for reduced in reversed(self.reductions):
            x, y = reduced.restore(x, y, objective)
        return x, y

    def in_units(self, sizes: Array) -> Lifted:
        return replace(self, reductions=[*self.reductions, equilibrate(self.program, sizes)])

    @property
    def is_wide(self) -> bool:
        return is_wide(self.program)

    def sifted(self, slacks: Array, multipliers: Array) -> Lifted | None:
        more = sift(self.program, slacks, multipliers)
        return replace(self, reductions=self.reductions + more) if more else None


def lift(model: Evaluator, is_careful: bool, units: Array | None = None) -> Lifted | None:
    """None if a term has neither a Hessian nor a graph form, or a map cannot be written out.

    A careful lifting writes smooth terms with cones where it can, and conditions the columns.
    """
    if model.on_trust:
        return None
    builder = LiftingBuilder(model.size, is_careful, units)
    try:
        add_terms(model, builder)
    except NoGraphForm:
        return None
    program, back, constant = builder.program(model.linear, model.constant, model.rows)

    def restore(x: Array, y: Array, objective: float) -> tuple[Array, Array]:
        y = np.append(y, np.zeros(back.height - len(y)))
        return x[: model.size], back.adjoint(y, model.rows) + objective * constant

    reductions = [ReducedProgram("lifted", program, restore)]
    for reduction in PRESOLVE + CONDITIONING if is_careful else PRESOLVE:
        if (reduced := reduction(reductions[-1].program)) is not None:
            reductions.append(reduced)
    return Lifted(reductions, is_careful, dict(builder.slots.restated), builder.graphed)
