"""Lifts a model, runs the reductions of the lifted program, and chains their ways back."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ...numerics.kernels.affine import NoGraphForm
from ...numerics.kernels.base import Kernel
from ...numerics.operators.base import Array
from ..evaluation import Evaluator
from .basis import orthogonalize
from .equilibration import Units, balanced_scales, equilibrate
from .presolve import drop_dependent_rows, fix_variables, merge_parallel_rows
from .program import ConeProgram, ReducedProgram
from .sifting import is_wide, sift
from .template import Template

PRESOLVE = (merge_parallel_rows, fix_variables, drop_dependent_rows)
# These cost as much as several steps, and are for a model on which a first attempt fell short.
CONDITIONING = (equilibrate, orthogonalize)


@dataclass
class Lifted:
    template: Template
    # From the template's program on, each applied to the program of the one before.
    reductions: list[ReducedProgram]
    is_careful: bool
    # The scaling, which the next values of the Parameters can reuse if presolve changed nothing.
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
        """For the same model with other values of its Parameters; None if the pattern has changed.

        This object is then out of date. What presolve may remove depends on the values, so the
        result does without presolve, and keeps one pattern from here on.
        """
        if self.is_careful or not self.template.take_numbers(model):
            return None
        first, units = _first_reduction(self.template), self.units
        if units is None or not units.suit(first.program):
            units = Units(*balanced_scales(first.program))
        return Lifted(self.template, [first, units.apply(first.program)], False, units)

    def has_pattern_of(self, other: Lifted) -> bool:
        return self.units is not None and self.units is other.units

    def in_units(self, sizes: Array) -> Lifted:
        return replace(
            self, reductions=[*self.reductions, equilibrate(self.program, sizes)], units=None
        )

    @property
    def is_wide(self) -> bool:
        return is_wide(self.program)

    def sifted(self, slacks: Array, multipliers: Array) -> Lifted | None:
        more = sift(self.program, slacks, multipliers)
        return replace(self, reductions=self.reductions + more, units=None) if more else None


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
