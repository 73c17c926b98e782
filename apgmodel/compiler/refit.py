"""Gives a split the matrices and kernels of a Program with other values of the Parameters.

The decisions of the split stay. Whatever did not change, maps included, stays the same object.
"""

from __future__ import annotations

from copy import copy
from dataclasses import replace
from operator import is_
from typing import TYPE_CHECKING, Any

import numpy as np

from ..numerics.kernels.base import Kernel
from .program import Program
from .roles import SmoothGroup, slot_costs

if TYPE_CHECKING:
    from .split import Mapped, Placement, Split


def refitted(split: Split, program: Program) -> Split | None:
    """None if a kernel or a term of P has changed so that the split must be made again."""
    old, new = split.program, copy(split)
    kernels = _changed_kernels(split, program)
    if kernels is None:
        return None
    for name in ("kinks", "scalars", "blocks"):
        before = getattr(split, name)
        placements = [_placement(each, program) for each in before]
        if not all(placements):
            return None
        if not all(map(is_, placements, before)):
            setattr(new, name, placements)

    new.program, new.roles = program, copy(split.roles)
    # The slots whose linear node has changed, or reads one that has.
    is_stale = np.zeros(split.roles.slots if program.linear else 0, bool)
    for node, former in zip(program.linear, old.linear, strict=True):
        is_stale[node.span] = not node.has_numbers_of(former) or is_stale[node.input.cols].any()
    if has_stale := bool(np.count_nonzero(is_stale)):
        by_start = {node.start: node for node in program.linear}
        new.roles.linear = [by_start[node.start] for node in split.roles.linear]
        new.on_x = split.on_x.renewed(new.roles.linear, is_stale)
        if split.on_values is not None:
            new.on_values = split.on_values.renewed(new.roles.linear, is_stale)

    def renewed(owner: Any, field: str, mapped: Mapped) -> tuple[Any, Mapped]:
        rows = mapped.rows.refitted(program)
        if rows is not mapped.rows:
            return replace(owner, **{field: rows}), new.mapped(rows)
        return owner, new.mapped(rows) if has_stale and is_stale[rows.cols].any() else mapped

    new.smooth = [
        renewed(replace(t, kernel=kernels[t]) if t in kernels else t, "input", mapped)
        for t, mapped in split.smooth
    ]
    new.user_rows = [renewed(group, "rows", mapped) for group, mapped in split.user_rows]
    new.coupled = [renewed(term, "input", mapped) for term, mapped in split.coupled]
    new.bounds, new.planes = split.bounds.refitted(program), split.planes.refitted(program)
    new.edges = split.edges.refitted(program)
    new.roles.program, new.roles.computed = program, [term for term, _ in new.smooth]
    new.roles.cost = slot_costs(program)
    return new


def _changed_kernels(split: Split, program: Program) -> dict[SmoothGroup, Kernel] | None:
    """The new kernel of each smooth term that has one; None if any other kernel has changed."""
    old = split.program
    if any(a.cone is not b.cone for a, b in zip(program.cones, old.cones, strict=True)):
        return None
    kernels = {}
    for number, (group, before) in enumerate(zip(program.atoms, old.atoms, strict=True)):
        kernel = group.kernel
        if kernel is before.kernel:
            continue
        if not (kernel.smooth and before.kernel.smooth and type(kernel) is type(before.kernel)):
            return None
        for term, _ in split.smooth:
            if term.group == number:
                if (own := kernel if term.kernel is before.kernel else kernel.entrywise()) is None:
                    return None
                kernels[term] = own
    return kernels


def _placement(placement: Placement, program: Program) -> Placement | None:
    """A block stays in P only if each column's scales keep their signs and share one size."""
    rows = placement.term.input.refitted(program)
    if rows is placement.term.input:
        return placement
    scale, before = rows.vals.reshape(placement.index.shape), placement.scale
    if len(scale) > 1 and (scale != np.sign(before) * np.abs(scale[0])).any():
        return None
    return replace(placement, term=replace(placement.term, input=rows), scale=scale)
