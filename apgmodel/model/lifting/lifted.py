"""Lifts a model, runs the reductions of the lifted program, and chains their ways back."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ...numerics.kernels.affine import NoGraphForm
from ...numerics.kernels.base import Kernel
from ...numerics.operators.base import Array
from ..evaluation import Evaluator
from .basis import orthogonalize
from .equilibration import Units, balanced_scales, equilibrate
from .presolve import fix_variables, merge_parallel_rows
from .program import ConeProgram, ReducedProgram
from .template import Template

PRESOLVE = (merge_parallel_rows, fix_variables)
# These cost as much as several steps, and are for a model on which a first attempt fell short.
CONDITIONING = (equilibrate, orthogonalize)


@dataclass
class Lifted:
    template: Template
    # From the template's program on, each applied to the program of the one before.
    reductions: list[ReducedProgram]
    # Whether it was made because a run on another lifting failed.
    is_careful: bool
    # The scaling, which the next values of the Parameters can reuse if nothing was removed.
    units: Units | None

    @property
    def restated(self) -> Mapping[str, int]:
        """The number of variables added for recurrences and for shared rows."""
        return self.template.restated

    @property
    def graphed(self) -> list[Kernel]:
        return self.template.graphed

    @property
    def program(self) -> ConeProgram:
        return self.reductions[-1].program

    def restore(self, x: Array, y: Array, objective: float = 1.0) -> tuple[Array, Array]:
        """The model's x and multipliers. With objective = 0, y is a Farkas ray."""
        for reduced in reversed(self.reductions):
            x, y = reduced.restore(x, y, objective)
        return x, y

    def refreshed(self, model: Evaluator) -> Lifted | None:
        """For the same model with other values of its Parameters; None if it must be lifted anew.

        This object is then out of date. What presolve may remove depends on the values, so the
        result does without presolve, and keeps one pattern from here on.
        """
        # A variable that is fixed on the edge of a domain leaves no interior, and needs presolve.
        needs_presolve = len(self.program.domain_rows) < len(self.reductions[0].program.domain_rows)
        if needs_presolve or not self.template.take_numbers(model):
            return None
        first, units = _first_reduction(self.template), self.units
        if units is None or not units.suit(first.program):
            units = Units(*balanced_scales(first.program))
        return Lifted(self.template, [first, units.apply(first.program)], False, units)

    def has_pattern_of(self, other: Lifted) -> bool:
        return self.units is not None and self.units is other.units

    def in_units(self, sizes: Array) -> Lifted:
        reductions = [*self.reductions, equilibrate(self.program, sizes)]
        return Lifted(self.template, reductions, True, None)


def _first_reduction(template: Template) -> ReducedProgram:
    return ReducedProgram("lifted", template.program(), template.restore)


def lift(model: Evaluator, is_careful: bool, sizes: Array | None = None) -> Lifted | None:
    """None if a term has neither a Hessian nor a graph form, or a map cannot be written out.

    A careful lifting writes smooth terms with cones where it can, and conditions the columns.
    `sizes` are guesses at the sizes of the model's variables.
    """
    if model.on_trust:
        return None
    try:
        template = Template(model, is_careful, np.zeros(model.size) if sizes is None else sizes)
    except NoGraphForm:
        return None
    reductions = [_first_reduction(template)]
    for reduction in PRESOLVE + CONDITIONING if is_careful else PRESOLVE:
        if (reduced := reduction(reductions[-1].program)) is not None:
            reductions.append(reduced)
    units = Units(*balanced_scales(reductions[-1].program))
    reductions.append(units.apply(reductions[-1].program))
    return Lifted(template, reductions, is_careful, units if len(reductions) == 2 else None)
