"""What a proof may know: which expressions are the same, constants' values, and bounds."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ...atoms.elementwise.arguments import current_value
from ...atoms.elementwise.power import Power
from ...expressions import (
    Add,
    Constant,
    Constraint,
    Equality,
    Expression,
    Index,
    Inequality,
    MatMul,
    Parameter,
    Product,
    Variable,
    leaves,
    postorder,
)
from ...expressions.data import LARGE_ARRAY
from ...expressions.persistence import state_of
from ...expressions.traits import AFFINE
from ...numerics.operators.base import Array, Matrix
from .flat import Flat
from .terms import TooLarge, without_noise

DERIVED = frozenset({"args", "dcp_curvature", "dcp_sign"})


class Facts:
    def __init__(self, constraints: Sequence[Constraint]) -> None:
        self._constraints = constraints
        self.read_parameters = False
        self._keys: dict[Expression, int] = {}
        self._least: dict[Expression, Array] = {}
        self._numbers: dict[Hashable, int] = {}
        # For each polynomial that went to the sum-of-squares test, its error, or None if it passed.
        self.verdicts: dict[Hashable, Exception | None] = {}

    def note_reading(self, *exprs: Expression) -> None:
        self.read_parameters = self.read_parameters or bool(leaves(exprs, Parameter))

    def value(self, constant: Expression) -> Array:
        self.note_reading(constant)
        return current_value(constant)

    def key(self, expr: Expression) -> int:
        """Equal for expressions that were written alike."""
        keys = self._keys
        if expr not in keys:
            for node in postorder([expr], lambda node: () if node in keys else node.args):
                if node not in keys:
                    keys[node] = self._numbers.setdefault(self._signature(node), len(self._numbers))
        return keys[expr]

    def same(self, a: Expression, b: Expression) -> bool:
        if a is b or type(a) is not type(b) or a.shape != b.shape:
            return a is b
        # The entries that a loop takes are the commonest case by far.
        if isinstance(a, Index) and isinstance(b, Index) and type(a.key) is type(b.key) is int:
            return a.key == b.key and self.key(a.args[0]) == self.key(b.args[0])
        return self.key(a) == self.key(b)

    def _signature(self, node: Expression) -> Hashable:
        if not node.args:
            plain = type(node) is Constant and isinstance(node.stored, np.ndarray | np.float64)
            # `as_expression` has made one Constant of equal large matrices.
            if plain and (node.size <= LARGE_ARRAY or node.is_vector()):
                return node.shape, node.value.tobytes()
            return id(node)
        below = [self._keys[arg] for arg in node.args]
        if isinstance(node, Add):
            return node.shape, *sorted(zip(below, node.signs, strict=True))
        if isinstance(node, Power):
            return "power", *below, node.p
        state = [_frozen(part) for name, part in state_of(node).items() if name not in DERIVED]
        return id(type(node)), *(sorted(below) if isinstance(node, Product) else below), *state

    @cached_property
    def _affine_rows(self) -> list[Inequality]:
        rows = [each for each in self._constraints if isinstance(each, Inequality)]
        return [each for each in rows if each.expr.dcp_curvature is AFFINE]

    @cached_property
    def _stated_bounds(self) -> tuple[dict[Variable, tuple[Array, Array]], bool]:
        """The bounds in inequality rows of one entry, and whether those rows hold Parameters."""
        simple = [each for each in self._affine_rows if not _has_matrix_product(each.expr)]
        try:
            flat = Flat(simple)
        except TooLarge:
            return {}, False
        form = flat.program.inequalities.input
        matrix = flat.matrix(form)
        single = np.diff(matrix.indptr) == 1
        first = matrix.indptr[:-1][single]
        slots, slopes = matrix.indices[first], matrix.data[first]
        ends = -form.offset[single] / slopes
        lower, upper = np.full(flat.size, -np.inf), np.full(flat.size, np.inf)
        np.maximum.at(lower, slots[slopes < 0], ends[slopes < 0])
        np.minimum.at(upper, slots[slopes > 0], ends[slopes > 0])
        spans = [(v, slice(start, start + v.free_size)) for v, start in flat.program.variables]
        varying = bool(leaves([each.expr for each in simple], Parameter))
        return {variable: (lower[span], upper[span]) for variable, span in spans}, varying

    def bounds(self, flat: Flat) -> tuple[Array, Array]:
        """The bounds of each slot, from the variables' attributes and simple inequalities."""
        lower, upper = flat.program.lower.copy(), flat.program.upper.copy()
        stated, varying = self._stated_bounds
        for variable, start in flat.program.variables:
            self.note_reading(variable)
            if variable in stated:
                span, (low, high) = slice(start, start + variable.free_size), stated[variable]
                lower[span], upper[span] = (
                    np.maximum(lower[span], low),
                    np.minimum(upper[span], high),
                )
                self.read_parameters |= varying
        # Contradictory bounds are for the solver to report.
        return np.minimum(lower, upper), np.maximum(lower, upper)

    def ranges(self, flat: Flat, matrix: Matrix, offset: Array) -> tuple[Array, Array]:
        """The least and the greatest value of each row of matrix @ x + offset."""
        lower, upper = self.bounds(flat)
        ends, rising = [], matrix.data > 0
        rows = np.repeat(np.arange(len(offset)), np.diff(matrix.indptr))
        for first, second in ((lower, upper), (upper, lower)):
            terms = matrix.data * np.where(rising, first[matrix.indices], second[matrix.indices])
            total, sizes = (np.bincount(rows, each, len(offset)) for each in (terms, np.abs(terms)))
            total = total + offset
            ends.append(np.where(np.isinf(total), total, without_noise(total, sizes)))
        return ends[0], ends[1]

    @cached_property
    def _floors(self) -> dict[int, list[Expression]]:
        """For the key of each expression, the constants that constraints put below it."""
        floors: dict[int, list[Expression]] = {}
        for each in self._affine_rows:
            if each.args[0].is_constant():
                floors.setdefault(self.key(each.args[1]), []).append(each.args[0])
        return floors

    def is_at_least(self, expr: Expression, floor: float = 0.0) -> bool:
        """Whether expr ≥ floor at every feasible point, by a sign, a constraint or the bounds."""
        if expr.is_nonneg():
            return True
        if expr.dcp_curvature is not AFFINE:
            return False
        if any((self.value(each) >= floor).all() for each in self._floors.get(self.key(expr), ())):
            return True
        if isinstance(expr, Index):
            return bool((self._least_values(expr.args[0])[expr.key] >= floor).all())
        return bool((self._least_values(expr) >= floor).all())

    def _least_values(self, expr: Expression) -> Array:
        if expr not in self._least:
            try:
                flat = Flat([Equality(expr, 0.0)])
            except TooLarge:
                return np.full(expr.shape, -np.inf)
            self.note_reading(expr)
            form = flat.program.equalities.input
            self._least[expr] = self.ranges(flat, flat.matrix(form), form.offset)[0].reshape(
                expr.shape
            )
        return self._least[expr]


def _has_matrix_product(expr: Expression) -> bool:
    return any(isinstance(node, MatMul) and not node.is_constant() for node in postorder([expr]))


def _frozen(part: Any) -> Hashable:
    if isinstance(part, tuple | list):
        return tuple(map(_frozen, part))
    if isinstance(part, slice):
        return "slice", part.start, part.stop, part.step
    if isinstance(part, np.ndarray):
        return part.shape, part.dtype.str, part.tobytes()
    if isinstance(part, Constant) and not part.shape:
        return float(part.stored)
    plain = part is None or isinstance(part, int | float | str | np.number)
    return part if plain else ("object", id(part))
