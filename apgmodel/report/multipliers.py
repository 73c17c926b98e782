"""`result.plot_multipliers()`: the multipliers in a history, sorted by the user's constraints."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..compiler.compilation import Compilation
from ..compiler.duals import Duals
from ..engine import Record
from ..expressions import Constraint
from ..numerics.operators.base import Array
from .plot import draw_multipliers
from .wording import printable, shortened

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_PANELS, LONGEST_TITLE = 12, 44


class Paths(NamedTuple):
    """Each array has a row for each of the iterations, and a column for each multiplier."""

    iterations: list[int]
    # None stands for the terms of the objective that are in h(g).
    by_constraint: list[tuple[Constraint | None, Array]]


def multiplier_paths(history: Sequence[Record], compilation: Compilation) -> Paths:
    """Made when the solve ends, since the Parameters may change before anything is drawn."""
    model, found = compilation.model, dict[int, tuple[Constraint | None, list[Array]]]()
    records = [r for r in history if r.x is not None and r.multipliers is not None and model.rows]
    for record in records:
        assert record.x is not None and record.multipliers is not None
        duals = Duals(compilation)
        rows = model.evaluate(model.image(record.x / model.simple.stretch)).g
        duals.add_coupled(record.multipliers, model.project_domain(rows))
        parts: list[tuple[Constraint | None, Array]] = [
            (compilation.original(rule), y) for rule, y in duals.of_constraints()
        ]
        parts += [(None, record.multipliers[b.span]) for b in model.blocks if not b.is_constraint]
        for rule, y in parts:
            found.setdefault(id(rule), (rule, []))[1].append(np.ravel(y))
    ordered = (found[id(r)] for r in (*compilation.user_constraints, None) if id(r) in found)
    paths = [(rule, np.concatenate(ys).reshape(len(records), -1)) for rule, ys in ordered]
    return Paths([record.iteration for record in records], paths)


def plot_paths(paths: Paths | None, wanted: Sequence[Constraint] | None) -> Figure:
    if paths is None:
        raise ValueError("The history has no multipliers: call solve(keep_iterates=True) first.")
    if wanted is None:
        shown = [(rule, path) for rule, path in paths.by_constraint if path.any()]
        largest = np.argsort([-np.abs(path[-1]).max() for _, path in shown], kind="stable")
        shown = [shown[number] for number in sorted(largest[:MOST_PANELS])]
    else:
        known = {id(rule): path for rule, path in paths.by_constraint}
        if missing := [rule for rule in wanted if id(rule) not in known]:
            raise ValueError(f"This run has no multipliers for {missing[0]}.")
        shown = [(rule, known[id(rule)]) for rule in wanted]
    if not shown:
        raise ValueError(
            "No multiplier of this run ever left zero. Only what is in h(g) has multipliers while "
            "the steps run, and not the constraints in P: problem.explain() lists both."
        )
    return draw_multipliers(paths.iterations, [(_title(rule), path) for rule, path in shown])


def _title(rule: Constraint | None) -> str:
    text = "terms of the objective" if rule is None else rule.label or str(rule)
    return printable(shortened(text, LONGEST_TITLE))
