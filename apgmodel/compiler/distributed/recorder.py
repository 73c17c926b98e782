"""Writes on a tape what an expression does to one row of the data."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._support import lazy_sparse as sp
from ...atoms.elementwise.arguments import current_value, stored_value
from ...expressions import (
    Add,
    Broadcast,
    Certified,
    Concatenate,
    Constant,
    Expression,
    Index,
    MatMul,
    Multiply,
    Parameter,
    Reshape,
    Sum,
    Transpose,
    leaves,
)
from ...expressions.atom import Atom, AxisAtom, ElementwiseAtom
from ...expressions.constant import ChunkedVector, chunked_matrix
from ...expressions.data import first_flaw
from ...expressions.shapes import axis_tuple
from ...expressions.traits import AFFINE, CONCAVE
from ...numerics.kernels.base import Kernel
from ...numerics.operators.base import Array
from ...numerics.operators.chunked import ChunkedArray
from .row_axes import ENTRYWISE, Refusal, RowAxes
from .steps import Curved, Linear, Mixing, Multiple, SignedSum
from .tape import Data, Input, Tape

COLUMN_CHUNKS = (
    "the matrix has column chunks, so no worker holds a whole row. Chunk it by rows alone, with "
    "A.rechunk({0: 'auto', 1: -1})"
)
NOT_SMOOTH = (
    "it is not smooth on the whole space, so it needs a multiplier for each row. Use a smooth "
    "loss, such as sum_squares for a norm, huber for abs, or logistic or square(pos(·)) for a hinge"
)
MIXES_ROWS = "it mixes or selects rows, and is not a sum of one term for each row"


class Recorder:
    """A node's slot has its rows first, whichever axis they lie along in the node."""

    def __init__(self, axes: RowAxes, rows: int) -> None:
        self.axes, self.rows, self.tape = axes, rows, Tape()
        # What the tape's pieces are rows of, and the expressions that make up its x.
        self.arrays: list[Any] = []
        self.args: list[Expression] = []
        # The Parameters whose present values are on the tape.
        self.parameters: list[Parameter] = []
        self.on_trust = False
        self._slots: dict[Any, int] = {}

    def slot(self, node: Expression, axis: int) -> int:
        if (node, axis) not in self._slots:
            self._slots[node, axis] = self._record(self.axes.expanded(node), axis)
        return self._slots[node, axis]

    def curved(self, atom: Atom, reads: list[int], across: bool, kernel: Kernel | None) -> int:
        self.parameters += leaves(atom.data, Parameter)
        if kernel is None or not (kernel.smooth or atom.is_constant()):
            raise Refusal(atom, NOT_SMOOTH)
        sign = -1.0 if atom.atom_curvature is CONCAVE else 1.0
        return self._push(Curved(tuple(reads), kernel, sign, across))

    def _push(self, step: Input | Data | Linear | Curved) -> int:
        tape = self.tape
        reads = step.reads if isinstance(step, Linear | Curved) else ()
        tape.varies.append(isinstance(step, Input) or any(tape.varies[read] for read in reads))
        tape.steps.append(step)
        return len(tape.steps) - 1

    def _record(self, node: Expression, axis: int) -> int:
        if node.ndim > 2:
            raise Refusal(node, "it has more than two axes")
        is_chunked = isinstance(node, ChunkedVector) or chunked_matrix(node) is not None
        if is_chunked or (node.is_constant() and not self._stays_in_chunks(node)):
            return self._push(Data(self._piece(node, axis)))
        if isinstance(node, ENTRYWISE):
            return self._entrywise(node, axis)
        if isinstance(node, MatMul):
            return self._product(node, axis)
        if isinstance(node, Concatenate) and node.axis != axis:
            return self._joined(node, axis)
        if not node.args:
            raise Refusal(node, "it has an entry for each row, and a loss may have few variables")
        arg = node.args[0]
        if isinstance(node, Sum | AxisAtom) and (inner := _kept_axis(node, axis)) is not None:
            if isinstance(node, AxisAtom):
                return self.curved(node, [self.slot(arg, inner)], True, node.kernel())
            return self._mixed(self.slot(arg, inner), np.ones((arg.size // self.rows, 1)))
        if isinstance(node, Transpose):
            return self.slot(arg, node.axes[axis])
        if isinstance(node, Reshape) and node.shape == arg.shape:
            return self.slot(arg, axis)
        if self.rows in arg.shape and arg.ndim <= 2:
            inner = self.axes.axis(arg)
            if inner is None or arg.shape[inner] != self.rows:
                inner = arg.shape.index(self.rows)
            if isinstance(node, Index):
                return self._indexed(node, axis, inner)
            if isinstance(node, Reshape) and node.size == self.rows:
                return self.slot(arg, inner)
        raise Refusal(node, MIXES_ROWS)

    def _stays_in_chunks(self, constant: Expression) -> bool:
        """Whether a constant is computed chunk by chunk, and not here and then sent."""
        if self.axes.reaches(constant):
            return True
        if not any(each.size == self.rows for each in leaves([constant], ChunkedVector)):
            return False
        is_reshaped = isinstance(constant, Reshape | Transpose) and constant.size == self.rows
        return is_reshaped or isinstance(constant, Add | Multiply | ElementwiseAtom)

    def _entrywise(self, node: Expression, axis: int) -> int:
        reads = [self._operand(arg, axis - node.ndim) for arg in node.args]
        if isinstance(node, Add):
            return self._push(SignedSum(tuple(reads), node.signs))
        if isinstance(node, Multiply):
            return self._push(Multiple((reads[1],), reads[0]))
        if isinstance(node, Certified):
            self.on_trust = True
            return reads[0]
        if isinstance(node, Broadcast):
            zeros = self._push(Data(np.zeros(node.size // self.rows)))
            return self._push(SignedSum((reads[0], zeros), (1.0, 1.0)))
        assert isinstance(node, Atom)
        return self.curved(node, reads, False, _entry_kernel(node))

    def _operand(self, arg: Expression, axis_from_end: int) -> int:
        axis = arg.ndim + axis_from_end
        has_rows = axis >= 0 and arg.shape[axis] == self.rows
        if self.axes.reaches(arg):
            if not has_rows:
                raise Refusal(arg, "it is spread over the rows, and depends on other rows")
            return self.slot(arg, axis)
        if has_rows and self.rows > 1:
            return self.slot(arg, axis)
        if arg.is_constant():
            return self._push(Data(self._numbers(arg).ravel()))
        return self._input(None, arg, (1, arg.size))

    def _product(self, node: MatMul, axis: int) -> int:
        side = axis if node.ndim == 2 else int(node.args[0].ndim == 1)
        tall, small = node.args[side], node.args[1 - side]
        if tall.ndim != 2 or small.ndim > 2 or self.axes.reaches(small):
            raise Refusal(node, MIXES_ROWS)
        small = small.T if side else small
        shape = (small.shape[0], small.size // small.shape[0])
        while isinstance(tall, Multiply | Add | Transpose) and tall.is_constant():
            if isinstance(tall, Transpose) and tall.axes == (1, 0):
                side = 1 - side
            elif isinstance(tall, Add) and len(tall.args) == 1:
                small = tall.signs[0] * small
            elif isinstance(tall, Multiply) and not (tall.args[0].shape and tall.args[1].shape):
                factor, tall = sorted(tall.args, key=lambda arg: arg.ndim)
                small = factor * small
                continue
            else:
                break
            tall = tall.args[0]
        is_stored = chunked_matrix(tall) is not None or not self.axes.reaches(tall)
        if tall.is_constant() and is_stored and small.is_constant():
            return self._push(Data(self._piece(tall, side), self._numbers(small).reshape(shape)))
        if tall.is_constant() and is_stored:
            return self._input(self._piece(tall, side), small, shape)
        if not small.is_constant():
            raise Refusal(node, "its matrix is computed from a Dask array here. Do that in Dask")
        return self._mixed(self.slot(tall, side), self._numbers(small).reshape(shape))

    def _joined(self, node: Concatenate, axis: int) -> int:
        reads, start = [], 0
        for arg, piece in zip(node.args, node.pieces, strict=True):
            width = piece[node.axis]
            placing = np.eye(width, node.shape[node.axis], start)
            if arg.ndim < 2 and arg.shape != (self.rows,):
                raise Refusal(node, MIXES_ROWS)
            reads.append(self._mixed(self.slot(arg, axis if arg.ndim == 2 else 0), placing))
            start += width
        return self._push(SignedSum(tuple(reads), (1.0,) * len(reads)))

    def _indexed(self, node: Index, own: int, axis: int) -> int:
        arg = node.args[0]
        width, inner = arg.size // self.rows, self.slot(arg, axis)
        shape = arg.shape if arg.ndim == 2 else (self.rows, 1)
        lines = np.ogrid[: shape[0], : shape[1]]
        rows, columns = (
            np.broadcast_to(lines[side], shape).reshape(arg.shape)[node.key]
            for side in (axis, 1 - axis)
        )
        rows, columns = (np.moveaxis(a, own, 0).reshape(self.rows, -1) for a in (rows, columns))
        if (rows != np.arange(self.rows)[:, None]).any():
            raise Refusal(node, MIXES_ROWS)
        if (columns == columns[0]).all():
            return self._mixed(inner, np.eye(width)[:, columns[0]])
        if columns.shape[1] > 1:
            raise Refusal(node, "it picks several entries from each row. Pick one at a time")
        ones = np.ones(self.rows)
        picks = Constant(sp.csr_array((ones, (rows[:, 0], columns[:, 0])), (self.rows, width)))
        picked = self._push(Multiple((inner,), self.slot(picks, 0)))
        return self._mixed(picked, np.ones((width, 1)))

    def _mixed(self, slot: int, matrix: Array) -> int:
        return self._push(Mixing((slot,), matrix))

    def _input(self, piece: int | None, arg: Expression, shape: tuple[int, int]) -> int:
        if arg.dcp_curvature > AFFINE:
            raise Refusal(
                arg, "what multiplies the matrix, or is added to its rows, must be affine"
            )
        if (piece, arg) not in self._slots:
            span = slice(self.tape.size, self.tape.size + arg.size)
            self.tape.size = span.stop
            self.args.append(arg)
            self._slots[piece, arg] = self._push(Input(piece, span, shape))
        return self._slots[piece, arg]

    def _piece(self, node: Expression, axis: int) -> int:
        array: Any = node.chunks if isinstance(node, ChunkedVector) else chunked_matrix(node)
        if array is None:
            array = self._finite(node, stored_value(node))
            array = array[:, None] if array.ndim == 1 else array.T if axis else array
            array = sp.csr_array(array) if sp.issparse(array) else array
        elif (array := array.along(axis)) is None:
            raise Refusal(f"The product with {node}", COLUMN_CHUNKS)
        if not any(array is known for known in self.arrays):
            self.arrays.append(array)
        return next(number for number, known in enumerate(self.arrays) if known is array)

    def _numbers(self, node: Expression) -> Array:
        return self._finite(node, current_value(node))

    def _finite(self, node: Expression, value: Any) -> Any:
        self.parameters += node.parameters()
        if flaw := first_flaw(value):
            raise ValueError(f"the constant {node} in a loss of a Dask matrix has {flaw}.")
        return value

    def with_lead_first(self) -> tuple[Tape, list[Any]]:
        """The tape and its arrays, renumbered so that the widest matrix decides the chunks."""
        widths = [a.squares.shape[1] if isinstance(a, ChunkedArray) else 0 for a in self.arrays]
        lead, arrays = int(np.argmax(widths)), list(self.arrays)
        arrays[0], arrays[lead] = arrays[lead], arrays[0]
        swap = {0: lead, lead: 0}
        for step in self.tape.steps:
            if isinstance(step, Input) and step.piece is not None:
                step.piece = swap.get(step.piece, step.piece)
            elif isinstance(step, Data) and isinstance(step.source, int):
                step.source = swap.get(step.source, step.source)
        return self.tape, arrays


def _kept_axis(node: Sum | AxisAtom, axis: int) -> int | None:
    """The axis of its arg that is this axis of a reduction, or None if that one was reduced."""
    ndim = node.args[0].ndim
    summed = axis_tuple(node.axis, ndim)
    kept = [each for each in range(ndim) if node.keepdims or each not in summed]
    return None if kept[axis] in summed else kept[axis]


class _Inverse(Kernel):
    """1/u of a constant, which needs no derivative."""

    def value(self, u: Array) -> Array:
        return 1.0 / u[0]


def _entry_kernel(atom: Atom) -> Kernel | None:
    if atom.function_name == "reciprocal":
        return _Inverse()
    return None if type(atom).kernel is Atom.kernel else atom.kernel()
