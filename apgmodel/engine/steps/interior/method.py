"""A lifted model with its KKT system, which is analysed once for all steps and all solves."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ....model.protocols import LiftedModel
from ....numerics.kkt import KktMatrix, KktSystem
from ....numerics.operators.base import Array
from .pairs import Pairs

# A step gets log₄(its cost / this) centrality correctors, each of which takes one more solve.
CORRECTOR_COST = 3e5


class LastRun(NamedTuple):
    """The iterate whose point passed, from which the next solve starts."""

    vector: Array
    # As `Iterate.floors`.
    floors: tuple[float, float]
    is_on_face: bool


class InteriorMethod:
    def __init__(self, lifted: LiftedModel, earlier: InteriorMethod | None = None) -> None:
        """`earlier` is the method of the last solve. Its analysis is kept if the pattern is."""
        self.lifted, self.form = lifted, (form := lifted.program)
        self.pairs = Pairs(form)
        self.last_run: LastRun | None = None
        if earlier is not None and lifted.has_pattern_of(earlier.lifted):
            self.system: KktSystem = earlier.system
            self.last_run = earlier.last_run
        else:
            self.system = KktSystem(self.matrix_at_centre(1.0))

    def matrix_at_centre(self, ratio: float) -> KktMatrix:
        """With each pair at its cone's centre, where s is this multiple of z."""
        form, centre, root = self.form, self.pairs.centre(), math.sqrt(ratio)
        at = form.at_centres(-np.ones(form.rows))
        scaling = self.pairs.scale(centre * root, centre / root)
        rows, slopes = form.constraint_rows, form.slopes(at)
        return KktMatrix(np.zeros(form.size), form.hessian(at), rows, scaling, slopes)

    @property
    def has_last_face(self) -> bool:
        return self.last_run is not None and self.last_run.is_on_face

    @property
    def has_faces(self) -> bool:
        """Whether Newton steps can be taken on a face of the cones."""
        return all(barrier.has_faces for barrier in self.form.barriers)

    @property
    def cost(self) -> float:
        """That of one step; infinite if the factorization would not fit in memory."""
        return self.system.cost()

    @property
    def correctors(self) -> int:
        """They recentre only the pairs of plain numbers, and so help less beside cones."""
        share = self.pairs.scalars / max(1, self.pairs.degree)
        worth = self.cost * share**2 / CORRECTOR_COST
        return int(math.log(max(1.0, worth), 4))
