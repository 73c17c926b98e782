"""Solves the equal blocks of one model as the instances of a batch, and proposes their answers."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...context import Context
from ...points import Estimate, Step, proposing


def block_steps(context: Context) -> Iterator[Step]:
    """Yields after each chunk of blocks. One that does not pass keeps its last interior point."""
    # Few models come here, and the others should not wait for these imports.
    from .program import Analysis
    from .solver import solve

    model, work = context.model, context.work
    if (blocks := model.equal_blocks(context.sizes_of_x)) is None:
        return
    x, y = np.zeros(blocks.size), np.zeros(blocks.height)

    def estimate() -> Estimate:
        return Estimate(*blocks.restore(x, y[: blocks.rows], 1.0))

    for form, shared, varies, varying, columns, rows in blocks.groups:
        if not (analysis := Analysis(form, varies)).is_worthwhile:
            return
        for chunk in analysis.chunks(columns.shape[1]):
            solved = solve(analysis.program(shared, varying[:, chunk].copy()), context.tol)
            x[columns[:, chunk]] = np.nan_to_num(solved.point.x, posinf=0.0, neginf=0.0)
            y[rows[:, chunk]] = np.nan_to_num(solved.point.y, posinf=0.0, neginf=0.0)
            work.iterations += 1
            work.factorizations += solved.work["factorizations"]
            work.newton_steps += solved.work["factorizations"]
            yield Step(estimate)
    found = estimate()
    found.x = model.simple.project_domain(found.x, 1 / context.scaling.metric)
    assert found.y is not None
    at = model.evaluate(model.image(found.x))
    found.subgradient = -model.pullback(model.covector(at, found.y))
    yield proposing(context.complete(found))
