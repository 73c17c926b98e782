"""The offsets and coefficients of the split's rows, as linear functions of a Program's.

Calling one with a Program reads its numbers. Derivatives follow the same steps in both directions.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ..numerics.operators.base import Array
from .program import Form, Program


@dataclass(slots=True)
class OfForm:
    find: Callable[[Program], Form]

    def __call__(self, program: Program) -> Array:
        return self.find(program).offset


@dataclass(slots=True)
class ValuesOf:
    find: Callable[[Program], Form]

    def __call__(self, program: Program) -> Array:
        return self.find(program).vals


@dataclass(slots=True)
class Fixed:
    """An offset that no Parameter enters, computed once. Without a recipe it is zero."""

    value: Array
    recipe: Reader | None = None

    def __call__(self, program: Program) -> Array:
        return self.value


@dataclass(slots=True)
class Picked:
    source: Reader
    # Positions, or a mask.
    index: Array

    def __call__(self, program: Program) -> Array:
        return self.source(program)[self.index]


@dataclass(slots=True)
class Scaled:
    source: Reader
    factors: Array

    def __call__(self, program: Program) -> Array:
        return self.source(program) * self.factors


@dataclass(slots=True)
class Accumulated:
    """Adds entry i into entry targets[i]."""

    source: Reader
    targets: Array
    size: int

    def __call__(self, program: Program) -> Array:
        return np.bincount(self.targets, self.source(program), self.size)


@dataclass(slots=True)
class Joined:
    sources: Sequence[Reader]

    def __call__(self, program: Program) -> Array:
        return np.concatenate([read(program) for read in self.sources])


Reader: TypeAlias = OfForm | ValuesOf | Fixed | Picked | Scaled | Accumulated | Joined


def folded(step: Picked | Scaled | Accumulated | Joined) -> Reader:
    """The step, computed now if all that it reads is fixed."""
    for source in step.sources if isinstance(step, Joined) else (step.source,):
        if type(source) is not Fixed:
            return step
    return Fixed(step(None), step)  # type: ignore[arg-type]
