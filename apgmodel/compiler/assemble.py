"""Fills a split with the current numbers, which gives the model's oracles."""

from __future__ import annotations

import numpy as np

from .._support.machine import ROUNDING
from ..model.coupling import Block, KernelBlock, Sloped
from ..model.model import SplitModel
from ..model.placed import Kinks, Placed
from ..model.planes import Planes
from ..model.simple import Simple
from ..model.smooth import Smooth
from ..numerics.kernels.base import Kernel
from ..numerics.kernels.sets import Ball
from ..numerics.operators.base import Array
from .program import Program
from .roles import Proximable, slot_costs
from .split import Placement, Split

# A bound beyond this magnitude, such as the largest float, counts as no bound.
NO_BOUND = 1e100


def assemble(split: Split, program: Program, previous: SplitModel | None = None) -> SplitModel:
    """`previous` is a model of the same split, whose work on the maps is kept."""
    unchanged = program.objective.vals is split.program.objective.vals
    cost = split.roles.cost if unchanged else slot_costs(program)
    if split.roles.slots > len(cost):
        cost = np.append(cost, np.zeros(split.roles.slots - len(cost)))
    smooth = _smooth_terms(split, program, cost)
    model = SplitModel(
        split.size,
        cost[split.variable_slots],
        float(program.objective.offset[0]),
        smooth,
        _simple_part(split, program, cost),
        _blocks(split, program, cost),
    )
    if previous is not None:
        model.share_work_of(previous)
    return model


def _smooth_terms(split: Split, program: Program, cost: Array) -> list[Smooth]:
    nodes, start, first = [], split.size, 0
    for term, mapped in split.smooth:
        size, k, kernel = term.input.size, len(term.slots), term.kernel
        span, start = slice(start, start + size), start + size
        carried = None
        is_form = kernel.quadratic and kernel.degree == 2 and kernel.entrywise() is None
        if is_form and size > k and mapped.inner is None:
            carried, start = slice(start, start + size), start + size
        nodes.append(
            Smooth(
                kernel,
                (size // k, k),
                mapped.map,
                mapped.inner,
                term.input.offset(program),
                cost[term.slots],
                span,
                slice(first, first + k),
                bool(split.read_values[term.slots].any()),
                carried,
                program.atoms[term.group].exact or kernel.on_trust,
            )
        )
        first += k
    return nodes


def _kernel_and_weight(term: Proximable, program: Program, cost: Array) -> tuple[Kernel, Array]:
    kernel = term.kernel if term.radius is None else Ball(term.kernel, term.radius(program))
    return kernel, np.ones(term.k) if term.slots is None else cost[term.slots]


def _blocks(split: Split, program: Program, cost: Array) -> list[Block]:
    blocks: list[Block] = []
    start = 0
    for group, mapped in split.user_rows:
        offset, size = group.rows.offset(program), group.rows.size
        binding = group.equal | (offset > -NO_BOUND)
        low, high = np.where(group.equal, -np.inf, 0.0), np.where(binding, np.inf, 0.0)
        where = (slice(start, start + size), (1, size), mapped.map, mapped.inner)
        blocks.append(Sloped(*where, np.where(binding, offset, 0.0), True, low, high))
        start += size
    for term, mapped in split.coupled:
        offset, size = term.input.offset(program), term.input.size
        kernel, weight = _kernel_and_weight(term, program, cost)
        where = (slice(start, start + size), (size // term.k, term.k), mapped.map, mapped.inner)
        if kernel.slopes:
            left, right = kernel.slopes
            blocks.append(Sloped(*where, offset, False, left * weight, right * weight))
        else:
            blocks.append(KernelBlock(*where, offset, kernel.indicator, kernel, weight))
        start += size
    return blocks


def bound_rows(split: Split, program: Program) -> tuple[Array, Array, Array, Array]:
    """For each row that is a bound: its entry, its value, and whether it is a lower or an upper."""
    rows, equal = split.bounds.rows, split.bounds.equal
    # Adding zero turns −0 into 0.
    ends = -rows.offset(program) / rows.vals + 0.0
    return split.position[rows.cols], ends, equal | (rows.vals < 0), equal | (rows.vals > 0)


def _simple_part(split: Split, program: Program, cost: Array) -> Simple:
    def placed(placement: Placement) -> Placed:
        term, index = placement.term, placement.index
        kernel, weight = _kernel_and_weight(term, program, cost)
        shift = term.input.offset(program).reshape(index.shape)
        return Placed(
            kernel, index, placement.scale, shift, weight, placement.multiplicity, placement.fused
        )

    n = split.size
    lower, upper = np.full(n, -np.inf), np.full(n, np.inf)
    lower[: program.size], upper[: program.size] = program.lower, program.upper
    scalars = [placed(placement) for placement in split.scalars]
    for term in scalars:
        _fold_domain(term, lower, upper)
    if (edges := split.edges).size:
        ends, rising = -edges.offset(program) / edges.vals + 0.0, edges.vals > 0
        np.maximum.at(lower, edges.cols[rising], ends[rising])
        np.minimum.at(upper, edges.cols[~rising], ends[~rising])
    if split.bounds.rows.size:
        index, ends, is_lower, is_upper = bound_rows(split, program)
        np.maximum.at(lower, index[is_lower], ends[is_lower])
        np.minimum.at(upper, index[is_upper], ends[is_upper])
        if (lower > upper).any():
            touching = (lower > upper) & (lower - upper < ROUNDING * np.abs(lower))
            lower[touching] = upper[touching]
    lower[lower <= -NO_BOUND], upper[upper >= NO_BOUND] = -np.inf, np.inf
    planes = None
    if (rows := split.planes.rows).size:
        index, level = split.position[rows.cols], -rows.offset(program)
        planes = Planes(index, rows.rows, rows.vals, level, lower[index], upper[index])
    kinks = _summed_kinks([placed(placement) for placement in split.kinks], n)
    return Simple(lower, upper, kinks, scalars, [placed(p) for p in split.blocks], planes)


def _fold_domain(term: Placed, lower: Array, upper: Array) -> None:
    """Turns a term's domain into bounds, so that a bound outside it is found as a crossed pair."""
    if not term.kernel.restricted:
        return
    edges = term.kernel.project_domain(np.array([[-NO_BOUND, NO_BOUND]]))[0]
    ends = [
        term.entries(np.full(term.index.shape, e if abs(e) < NO_BOUND else e * np.inf))
        for e in edges
    ]
    lower[term.index] = np.maximum(lower[term.index], np.minimum(*ends))
    upper[term.index] = np.minimum(upper[term.index], np.maximum(*ends))


def _summed_kinks(terms: list[Placed], n: int) -> Kinks | None:
    if not terms:
        return None
    left, right, at = np.zeros((3, n))
    for term in terms:
        assert term.kernel.slopes is not None
        index, rate = term.index[0], term.weight * term.scale[0]
        slopes = [slope * rate for slope in term.kernel.slopes]
        left += np.bincount(index, np.minimum(*slopes), n)
        right += np.bincount(index, np.maximum(*slopes), n)
        at[index] = 0.0 - term.shift[0] / term.scale[0]
    return Kinks(left, right, at)
