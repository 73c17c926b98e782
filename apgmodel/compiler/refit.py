"""Gives a split the matrices and kernels of a Program with other values of the Parameters.

The decisions of the split stay. Whatever did not change, maps included, stays the same object.
"""

from __future__ import annotations

from copy import copy
from dataclasses import replace
from operator import is_
from typing import Any

import numpy as np

from ..numerics.kernels.base import Kernel
from ..numerics.operators.base import Array
from .program import Program
from .roles import SmoothGroup, slot_costs
from .split import Mapped, Placement, Split


def refitted(split: Split, program: Program) -> Split | None:
    """The split itself if only offsets and weights changed, and None if it must be made again."""
    if not _decisions_hold(split, program):
        return None
    if all(map(is_, _numbers(program), _numbers(split.program))):
        return split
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


def _decisions_hold(split: Split, program: Program) -> bool:
    slots, own = split.nonsmooth_slots, split.program
    is_same = program.objective.vals is own.objective.vals and program.linear is own.linear
    if len(slots) and not is_same:
        was_weighed = split.roles.cost[slots] > 0
        if np.count_nonzero(was_weighed != (slot_costs(program)[slots] > 0)):
            return False
    for new, old in ((program.lower, own.lower), (program.upper, own.upper)):
        if new is not old and not np.array_equal(_kinds_of_bound(new), _kinds_of_bound(old)):
            return False
    return all(guard(program) for guard in split.roles.guards)


def _kinds_of_bound(bounds: Array) -> Array:
    return np.isfinite(bounds) * 1 + (bounds == 0)


def _numbers(program: Program) -> list[object]:
    """All that the split depends on, but for offsets and the objective."""
    numbers: list[object] = [program.lower, program.upper]
    numbers += [program.equalities.input.vals, program.inequalities.input.vals]
    for node in program.linear:
        numbers += [node.operator, node.input.vals]
    for group in program.atoms:
        numbers += [group.kernel, group.input.vals]
    for cones in program.cones:
        numbers += [cones.cone, cones.input.vals]
    return numbers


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
