"""What was done to the whole model: its reductions, and the lifting for interior steps."""

from __future__ import annotations

import numpy as np

from ..compiler.compilation import Compilation
from ..model.lifting import lift
from ..model.lifting.equilibration import EQUILIBRATED
from .wording import counted

ADDED_VARIABLES = {
    "recurrence": "running sums and loops as recurrences",
    "shared": "rows that are used many times as variables",
}


def find_restatements(compilation: Compilation, steps: tuple[str, ...]) -> tuple[str, ...]:
    """A phrase for each, in the order in which they are made."""
    phrases = [reduced.name for reduced in compilation.reductions]
    if "interior" in steps and (liftings := _liftings(compilation)):
        phrases += [f"for interior steps: {liftings[0]}", *liftings[1:]]
    return tuple(phrases)


@np.errstate(all="ignore")
def _liftings(compilation: Compilation) -> list[str]:
    if (lifted := lift(compilation.model, is_careful=False)) is None:
        return []
    groups = (group for group in compilation.program.atoms if group.kernel in lifted.graphed)
    names = sorted({atom.function_name for group in groups for atom, _ in group.sources} - {""})
    phrases = [f"{', '.join(names)} in graph form"] if names else []
    phrases += [
        f"{ADDED_VARIABLES[kind]} ({counted(count, 'new variable')})"
        for kind, count in lifted.restated.items()
    ]
    return phrases + [each.name for each in lifted.reductions[1:] if each.name != EQUILIBRATED]
