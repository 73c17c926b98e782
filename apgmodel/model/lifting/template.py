"""A lifted model with its numbers left open, so that new Parameters only fill them in again.

The *inputs* are the arguments of the model's terms. Every lifted row is an affine function of
the inputs and of new variables, with coefficients that no Parameter changes. So one sparse product
turns the inputs' offsets into the lifted ones, and another turns their entries into the matrix's.
The transpose of the first product takes the multipliers back to the model.
"""

from __future__ import annotations

from dataclasses import replace
from itertools import pairwise

import numpy as np

from ...numerics.graph_rows import HINGE, NONNEGATIVE, SECOND_ORDER, SMOOTH, ZERO, barrier_of
from ...numerics.operators.base import Array, consecutive_slices
from ...numerics.operators.entries import CANCELLED, NO_ENTRIES, Entries, MixedMatrix, stacked
from ..evaluation import Evaluator
from .builder import Chunk, LiftingBuilder
from .data import ModelData
from .program import ConeProgram, SmoothTerm, join_squares, rows_between
from .slots import Slots
from .terms import add_terms

# A block of cones costs a step as much in NumPy calls as this many rows do in arithmetic.
MOST_PADDING = 400


class Template:
    """Raises NoGraphForm if a term has neither a Hessian nor a graph form."""

    def __init__(
        self, model: Evaluator, prefers_cones: bool, units: Array, keeps_products: bool = False
    ) -> None:
        self._data = data = ModelData(model)
        self._size, self._model_rows, slots = (
            model.size,
            model.rows,
            Slots(model.size, keeps_products),
        )
        slots.add_inputs(data)
        builder = LiftingBuilder(slots, data, prefers_cones, units)
        add_terms(model, data, builder)
        self.graphed, self.restated, self._smooth = builder.graphed, slots.restated, builder.smooth
        self._matrices, inputs = slots.matrices, _input_rows(builder)
        # If a part's entries went into the definitions of new variables, they cannot be refilled.
        self._can_exchange = len(inputs) == sum(map(len, slots.matrices))
        for rows in slots.definitions:
            builder.chunks[ZERO, 1].append(Chunk(rows, np.zeros((1, rows.height))))
        _pad_small_cones(builder.chunks)
        groups = {key: _side_by_side(builder.chunks[key]) for key in sorted(builder.chunks)}
        self._lay_out(groups, builder.costs)
        chunks = [*groups.values(), *builder.costs]
        self._constants = np.concatenate([[], *(chunk.constant for chunk in chunks)], axis=None)
        self._link(stacked([chunk.entries for chunk in chunks]), inputs, slots)

    def _lay_out(self, groups: dict[tuple[int, int], Chunk], costs: list[Chunk]) -> None:
        """The rows are those of g, then the smooth terms' arguments, then the objective's."""
        counts = {key: group.constant.size for key, group in groups.items()}
        self._equalities = counts.get((ZERO, 1), 0)
        self._inequalities = counts.get((NONNEGATIVE, 1), 0)
        self._rows = sum(count for (kind, _), count in counts.items() if kind != SMOOTH)
        self._height = sum(counts.values())
        self._barriers = [
            barrier_of(kind, d, group.constant.shape[1], group.details)
            for (kind, d), group in groups.items()
            if NONNEGATIVE < kind < SMOOTH
        ]
        hinges = groups[HINGE, 1].details if (HINGE, 1) in groups else np.zeros((4, 0))
        assert hinges is not None
        self._slope_weights, self._slope_factors = hinges[:2].astype(int), hinges[2:]
        self._cost_weights = np.concatenate([NO_ENTRIES.rows, *(chunk.details for chunk in costs)])
        masks = [
            group.is_domain | np.zeros(group.constant.shape, bool) for group in groups.values()
        ]
        self._domain_rows = np.concatenate([[], *masks], axis=None).nonzero()[0]
        self._value_spans = consecutive_slices([use.centre.shape[1] for use in self._smooth])

    def _link(self, rows: Entries, inputs: Entries, slots: Slots) -> None:
        """Finds the pattern of the lifted matrix, and the terms that add up to each entry."""
        is_input = (rows.cols >= self._size) & (rows.cols < self._size + slots.inputs)
        self._on_inputs = on_inputs = rows.keeping(is_input)
        on_inputs.cols -= self._size
        direct = rows.keeping(~is_input)
        sources, counts = inputs.positions(on_inputs.cols)
        # A direct entry is a multiple of the 1 that follows the inputs' entries.
        sources = np.concatenate([sources, np.full(len(direct), len(inputs))])
        factors = np.concatenate([on_inputs.vals.repeat(counts), direct.vals])
        cells = np.concatenate([on_inputs.rows.repeat(counts), direct.rows]) * slots.count
        cells += np.concatenate([inputs.cols[sources[: len(sources) - len(direct)]], direct.cols])
        order = cells.argsort(kind="stable")
        cells, self._sources, self._factors = cells[order], sources[order], factors[order]
        is_first = np.ones(len(cells), bool)
        is_first[1:] = cells[1:] != cells[:-1]
        self._firsts = is_first.nonzero()[0]
        values, self._is_kept = self._entries(inputs.vals)
        kept = self._is_kept.nonzero()[0]
        # These patterns hold positions in `values` in place of numbers.
        cell_rows, cell_columns = np.divmod(cells[self._firsts[kept]], slots.count)
        pattern = Entries(rows.height, cell_rows, cell_columns, kept)
        matrix, reads = slots.resolve(pattern)
        self._dense, self._width, parts = matrix.dense, matrix.width, (matrix.sparse, matrix.picks)
        own, objective = slice(0, self._height), slice(self._height, rows.height)
        self._patterns = [rows_between(part, own) for part in parts]
        self._patterns.append(rows_between(reads, slice(0, self._rows)))
        self._patterns += [rows_between(part, objective) for part in (*parts, reads)]
        self._fill_matrices(values)

    def _entries(self, input_entries: Array) -> tuple[Array, Array]:
        """The value of each cell, and whether it is more than what rounding leaves of a zero."""
        terms = self._factors * np.concatenate([input_entries, [1.0]])[self._sources]
        if len(terms) == len(self._firsts):
            return terms, terms != 0
        sums = np.add.reduceat(terms, self._firsts)
        return sums, np.abs(sums) > CANCELLED * np.abs(terms[self._firsts])

    def _fill_matrices(self, values: Array) -> None:
        sparse, picks, reads, cost, picked_cost, self._objective_reads = (
            Entries(each.height, each.rows, each.cols, values[each.vals]) if len(each) else each
            for each in self._patterns
        )
        self._matrix = MixedMatrix(self._width, sparse, picks, self._dense if len(picks) else None)
        dense = self._dense if len(picked_cost) else None
        self._objective, self._reads = MixedMatrix(self._width, cost, picked_cost, dense), reads

    def take_numbers(self, model: Evaluator) -> bool:
        """Moves to a model with other values of the Parameters. False if it has another pattern."""
        data, before = ModelData(model), self._data
        if data.structure != before.structure or not self._has_kernels(data):
            return False
        pairs = enumerate(zip(data.parts, before.parts, strict=True))
        changed = [number for number, (new, old) in pairs if not new.has_matrix_of(old)]
        if changed and not self._take_matrices(data, changed):
            return False
        self._data = data
        return True

    def _has_kernels(self, data: ModelData) -> bool:
        """A kernel that is used through its Hessian may be another of its class."""
        by_hessian = {use.part for use in self._smooth}
        for number, (new, old) in enumerate(zip(data.parts, self._data.parts, strict=True)):
            if new.kernel is old.kernel:
                continue
            is_like = type(new.kernel) is type(old.kernel) and number in by_hessian
            if not (is_like or new.kernel == old.kernel):
                return False
        return True

    def _take_matrices(self, data: ModelData, changed: list[int]) -> bool:
        slots, matrices = Slots(self._size), list(self._matrices)
        for number in changed:
            old, new = matrices[number], slots.rows_of(data.parts[number])
            is_same = len(new) == len(old) and (new.cols == old.cols).all()
            if not (is_same and (new.rows == old.rows).all()):
                return False
            matrices[number] = new
        if slots.count > slots.size or not self._can_exchange:
            return False
        values, is_kept = self._entries(np.concatenate([each.vals for each in matrices]))
        if (is_kept > self._is_kept).any():
            return False
        self._matrices = matrices
        self._fill_matrices(values)
        return True

    def program(self) -> ConeProgram:
        """Its `matrix` is the same object as the last one's, if no entry has changed."""
        data, objective = self._data, self._objective
        offset = self._constants + self._on_inputs.apply(data.offsets)
        weights = data.weights[self._cost_weights]
        cost = objective.sparse.adjoint(weights, self._width)
        if objective.dense is not None:
            picked = objective.picks.adjoint(weights, objective.dense.shape[0])
            cost += objective.dense.adjoint(picked)
        cost[: self._size] += data.linear
        low, high = data.weights[self._slope_weights] * self._slope_factors
        return ConeProgram(
            cost,
            data.constant + float(weights @ offset[self._height :]),
            self._matrix,
            offset[: self._height],
            self._equalities,
            low,
            high,
            self._inequalities,
            self._barriers,
            self._smooth_terms(weights),
            self._reads,
            self._domain_rows,
        )

    def _smooth_terms(self, cost_weights: Array) -> list[SmoothTerm]:
        if not self._smooth:
            return []
        weights, terms = self._objective_reads.adjoint(cost_weights, self._value_spans[-1].stop), []
        for use, span in zip(self._smooth, self._value_spans, strict=True):
            kernel = use.kernel if use.part is None else self._data.parts[use.part].kernel
            assert kernel is not None
            terms.append(SmoothTerm(kernel, use.centre.shape, weights[span], use.centre))
        # Rows read the terms' values by their numbers, which joining would change.
        return terms if len(self._reads) else join_squares(terms)

    def restore(self, x: Array, y: Array, objective: float) -> tuple[Array, Array]:
        """The model's x, and its multipliers: the derivatives of the Lagrangian in its inputs."""
        data, covector = self._data, np.zeros(len(self._constants))
        covector[: len(y)] = y
        covector[self._height :] = objective * data.weights[self._cost_weights]
        y = self._on_inputs.adjoint(covector, len(data.offsets))[: self._model_rows]
        start = 0
        for part in data.blocks:
            if part.scale is not None:
                y[start : start + len(part.scale)] *= part.scale
            start += len(part.offset)
        return x[: self._size], y


def _pad_small_cones(chunks: dict[tuple[int, int], list[Chunk]]) -> None:
    """Gives second-order cones rows of zeros where that makes one block of two."""
    sizes = sorted(d for kind, d in chunks if kind == SECOND_ORDER)
    for d, larger in pairwise(sizes):
        small = chunks[SECOND_ORDER, d]
        if (larger - d) * sum(chunk.constant.shape[1] for chunk in small) <= MOST_PADDING:
            for chunk in chunks.pop((SECOND_ORDER, d)):
                constant = np.zeros((larger, chunk.constant.shape[1]))
                constant[:d] = chunk.constant
                entries = replace(chunk.entries, height=constant.size)
                chunks[SECOND_ORDER, larger].append(Chunk(entries, constant))


def _input_rows(builder: LiftingBuilder) -> Entries:
    """Each input as a linear function of the variables. Those of bounds and kinks are constant."""
    slots, chunks = builder.slots, [c for group in builder.chunks.values() for c in group]
    read = np.concatenate([NO_ENTRIES.cols, *(c.entries.cols for c in chunks + builder.costs)])
    rows = replace(stacked(slots.matrices), height=slots.inputs)
    read = read[(read >= slots.size) & (read < slots.first_place)]
    return slots.fit_to_be_read(rows, read - slots.size)


def _side_by_side(chunks: list[Chunk]) -> Chunk:
    """One (d, k) chunk with the columns of all. Its `is_domain` has an entry for each column."""
    if len(chunks) == 1:
        return chunks[0]
    constant = np.concatenate([chunk.constant for chunk in chunks], axis=1)
    widths = [chunk.constant.shape[1] for chunk in chunks]
    entries = stacked([chunk.entries for chunk in chunks])
    if len(constant) > 1:
        numbers = np.arange(constant.size).reshape(constant.shape)
        place = np.concatenate([numbers[:, span] for span in consecutive_slices(widths)], axis=None)
        entries = Entries.unsorted(constant.size, place[entries.rows], entries.cols, entries.vals)
    details = [chunk.details for chunk in chunks if chunk.details is not None]
    is_domain = np.array([chunk.is_domain for chunk in chunks]).repeat(widths)
    return Chunk(entries, constant, np.hstack(details) if details else None, is_domain)  # type: ignore[arg-type]
