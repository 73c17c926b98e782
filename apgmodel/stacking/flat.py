"""A Program as one table of rows over its slots, whose coefficients may depend on inputs."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._support import lazy_sparse as sp
from ..compiler.assemble import NO_BOUND
from ..compiler.program import Form, Program
from ..numerics.kernels.base import Kernel
from ..numerics.operators.algebra import by_unit_vectors
from ..numerics.operators.base import Array, consecutive_slices
from ..numerics.operators.entries import ranges
from ..numerics.operators.matrices import nonzeros
from ..numerics.prices import MOST_WRITTEN

# The most evaluations of the Program that finding its dependence on the inputs may take.
MOST_PROBES = 4000
# A power of two so large that the Program's own constants vanish beside it.
HUGE_PROBE = 2.0**300


class NotStackable(Exception):
    """The model has a part that the stacked steps do not take."""


class Coefficients(NamedTuple):
    """The cell (rows[e], cols[e]) holds the sum of vals[e]·input[sources[e]]. Input 0 is 1."""

    rows: Array
    cols: Array
    sources: Array
    vals: Array

    def where(self, mask: Array) -> Coefficients:
        return Coefficients(*(field[mask] for field in self))

    def mapped(self, field: str, matrix: Any) -> Coefficients:
        """Replaces each row or column i by the combination in row i of the CSR matrix."""
        old = getattr(self, field)
        counts = np.diff(matrix.indptr)[old]
        found = ranges(matrix.indptr[old].astype(int), counts.astype(int))
        repeated = Coefficients(*(each.repeat(counts) for each in self))
        new = {field: matrix.indices[found].astype(int), "vals": repeated.vals * matrix.data[found]}
        return repeated._replace(**new)


class Group(NamedTuple):
    """k terms or cones of one kernel. `rows` has the shape (d, k), and a cone has no slots."""

    kernel: Kernel
    rows: Array
    slots: Array | None


@dataclass
class FlatModel:
    """Minimizes row 0. The columns are the slots, and then one for the constants."""

    size: int
    shape: tuple[int, int]
    coefficients: Coefficients
    # The rows that are zero, and those that are at most zero.
    equalities: Array
    inequalities: Array
    atoms: list[Group]
    cones: list[Group]


def _forms(program: Program) -> list[Form]:
    """The objective, the user's rows, the groups' inputs, and then the variables' bounds."""
    groups: list[Any] = [program.equalities, program.inequalities, *program.atoms, *program.cones]
    forms = [program.objective, *(group.input for group in groups)]
    is_fixed = program.lower == program.upper
    for sign, bound, applies in (
        (1.0, program.upper, is_fixed),
        (1.0, program.upper, ~is_fixed & (program.upper < NO_BOUND)),
        (-1.0, program.lower, ~is_fixed & (program.lower > -NO_BOUND)),
    ):
        cols = np.flatnonzero(applies)
        forms.append(
            Form(
                len(cols), np.arange(len(cols)), cols, np.full(len(cols), sign), -sign * bound[cols]
            )
        )
    return forms


def _matrix(forms: Sequence[Form], width: int) -> Any:
    spans = consecutive_slices([form.size for form in forms])
    offset = np.concatenate([form.offset for form in forms])
    used = np.flatnonzero(offset)
    rows = [form.rows + span.start for form, span in zip(forms, spans, strict=True)]
    cols = np.concatenate([*(form.cols for form in forms), np.full(len(used), width - 1)])
    vals = np.concatenate([*(form.vals for form in forms), offset[used]])
    return sp.csr_array((vals, (np.concatenate([*rows, used]), cols)), (len(offset), width))


def _row_matrix(program: Program) -> Any:
    """The rows as a CSR matrix, in which the slots of linear nodes are replaced by their rows."""
    width = program.slots + 1
    matrix = _matrix(_forms(program), width)
    for node in reversed(program.linear):
        operator = node.operator
        if min(operator.entries, operator.shape[0] * operator.shape[1]) > MOST_WRITTEN:
            raise NotStackable
        own = operator.explicit() if operator.entries < np.inf else by_unit_vectors(operator)
        rows = matrix[:, node.span] @ (sp.csr_array(own) @ _matrix([node.input], width))
        matrix.data[(matrix.indices >= node.span.start) & (matrix.indices < node.span.stop)] = 0.0
        matrix = matrix + rows
    matrix.eliminate_zeros()
    return matrix


def _flat_model(program: Program, coefficients: Coefficients) -> FlatModel:
    if any(group.exact or group.kernel.on_trust for group in program.atoms):
        raise NotStackable
    spans = consecutive_slices([form.size for form in _forms(program)])
    _, equalities, inequalities, *inputs, fixed, upper, lower = (
        np.arange(span.start, span.stop) for span in spans
    )
    rows = iter(inputs)
    atoms = [Group(g.kernel, next(rows).reshape(-1, len(g.slots)), g.slots) for g in program.atoms]
    cones = [
        Group(g.cone, next(rows).reshape(-1, sum(count for _, count in g.sources)), None)
        for g in program.cones
    ]
    return FlatModel(
        program.size,
        (spans[-1].stop, program.slots + 1),
        coefficients,
        np.concatenate([equalities, fixed]),
        np.concatenate([inequalities, upper, lower]),
        atoms,
        cones,
    )


def probed(program_at: Callable[[Array], Program], shapes: Sequence[tuple[int, ...]]) -> FlatModel:
    """The model of a Program that is affine in inputs of these shapes, laid end to end.

    Lowering is asked for the Program at a few nonnegative inputs. A coefficient that reads one
    entry of a set of inputs shows which one, if each entry is probed with its own number.
    """
    spans = consecutive_slices([int(np.prod(shape)) for shape in shapes])
    size, rng = spans[-1].stop, np.random.default_rng(0)
    sample = rng.uniform(1, 2, size)
    program = program_at(sample)
    prober = _Prober(program_at, _row_matrix(program), size)
    found = [(np.arange(len(prober.base)), np.zeros(len(prober.base), int), prober.base)]
    for span, shape in zip(spans, shapes, strict=True):
        for sets in _partitions(np.arange(span.start, span.stop).reshape(shape)):
            if (dependence := prober.dependence(sets)) is not None:
                found += dependence
                break
    cells, sources, vals = map(np.concatenate, zip(*found, strict=True))
    terms = vals * np.append(1.0, sample)[sources]
    sums, sizes = (np.bincount(cells, each, len(prober.base)) for each in (terms, np.abs(terms)))
    if not ((sums == prober.sample) | (np.abs(sums - prober.sample) <= 1e-11 * sizes)).all():
        raise NotStackable
    rows, cols = np.divmod(prober.keys[cells], program.slots + 1)
    return _flat_model(program, Coefficients(rows, cols, sources, vals).where(vals != 0))


def _partitions(entries: Array) -> Iterator[Array]:
    """Ever finer ways to split an input's entries into sets, each a row of the result."""
    yield entries.reshape(1, -1)
    if entries.ndim > 1:
        yield entries.reshape(-1, entries.shape[-1])
        yield entries.reshape(len(entries), -1).T
    yield entries.reshape(-1, 1)


class _Prober:
    def __init__(self, program_at: Callable[[Array], Program], sample: Any, size: int) -> None:
        self._program_at, self._size, self._probes = program_at, size, 0
        self.keys, self.sample = self._entries(sample)
        self.base = self._values(np.zeros(size))

    @staticmethod
    def _entries(matrix: Any) -> tuple[Array, Array]:
        matrix.sort_indices()
        rows, cols, vals = nonzeros(matrix)
        return rows * matrix.shape[1] + cols, vals

    def _values(self, inputs: Array) -> Array:
        self._probes += 1
        keys, vals = self._entries(_row_matrix(self._program_at(inputs)))
        places = np.searchsorted(self.keys, keys).clip(max=len(self.keys) - 1)
        if self._probes > MOST_PROBES or (self.keys[places] != keys).any():
            raise NotStackable
        values = np.zeros(len(self.keys))
        values[places] = vals
        return values

    def _response(self, entries: Array, amounts: Array | float) -> Array:
        inputs = np.zeros(self._size)
        inputs[entries] = HUGE_PROBE * amounts
        values = self._values(inputs)
        return np.where(values == self.base, 0.0, values) / HUGE_PROBE

    def dependence(self, sets: Array) -> list[tuple[Array, Array, Array]] | None:
        """Cells, sources and slopes; or None if some cell reads two entries of one set."""
        found, length = [], sets.shape[1]
        check = np.random.default_rng(1).uniform(1, 2, length)
        for entries in sets if length else ():
            slopes = self._response(entries, 1.0)
            cells, which = np.flatnonzero(slopes), np.zeros(len(slopes), int)
            if length > 1:
                numbered = self._response(entries, np.arange(length, dtype=float))
                which[cells] = np.rint(numbered[cells] / slopes[cells]).clip(0, length - 1)
                if not np.allclose(self._response(entries, check), slopes * check[which], 1e-13, 0):
                    return None
            found.append((cells, 1 + entries[which[cells]], slopes[cells]))
        return found
