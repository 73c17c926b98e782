"""A model that is compiled for stacked steps: from Parameters to variables and duals, and back."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._support.blas_threads import one_blas_thread
from .._support.errors import DCPError, DGPError
from ..compiler.lowering import Lowering
from ..compiler.program import Program
from ..compiler.reductions import (
    Reduced,
    Statement,
    keep_nonzeros,
    log_log_to_convex,
    prove_convexity,
    write_graph_forms,
)
from ..derivatives.leaves import within_structure
from ..engine.steps.stacked.newton import Pair, Point, adjoint
from ..engine.steps.stacked.program import Analysis, StackedProgram
from ..engine.steps.stacked.solver import solve
from ..expressions import Constraint, Expression, Parameter, Variable, leaves
from ..expressions.leaf import Leaf
from ..expressions.substitution import Substitution
from ..numerics.operators.base import Array, consecutive_slices
from .expressions import stacked_gradients, stacked_value
from .flat import FlatModel, NotStackable, probed
from .inputs import Restatement
from .lifting import lift

# Beyond this many variables, or entries of the Parameters, the calls of one solve cost little
# beside its arithmetic, and so stacking would not repay its compilation.
MOST_VARIABLES, MOST_INPUTS = 3000, 200_000


def stacked_model(written: Statement, varied: Sequence[Parameter]) -> StackedModel | None:
    """None if the stacked steps do not take the model, or if the ordinary solve will refuse it."""
    try:
        return StackedModel(written, varied)
    except (NotStackable, ValueError, DCPError, DGPError):
        return None


class _Plan(NamedTuple):
    """For one choice of the inputs that differ between the instances."""

    analysis: Analysis
    input_varies: tuple[bool, ...]
    # Two sparse maps. The first takes the shared inputs to all the program's coefficients, and the
    # second takes the other inputs to the coefficients that differ between instances.
    by_shared: Any
    by_varied: Any
    varies: Array


class StackedModel:
    def __init__(self, written: Statement, varied: Sequence[Parameter]) -> None:
        self.varied, self._variables = list(varied), written.variables()
        if sum(x.size for x in self._variables) > MOST_VARIABLES:
            raise NotStackable
        statement, self._reductions = _reduced(written, set(varied))
        restated = Restatement(statement, varied)
        self._inputs, self._sense = restated.inputs, -1.0 if statement.maximize else 1.0
        self._spans = consecutive_slices([1, *(each.leaf.size for each in self._inputs)])[1:]
        if self._spans[-1].stop > MOST_INPUTS:
            raise NotStackable
        cost = -restated.objective if statement.maximize else restated.objective
        lowering = Lowering(cost, restated.constraints, restated.variables)  # type: ignore[arg-type]

        def program_at(values: Array) -> Program:
            for each, span in zip(self._inputs, self._spans, strict=True):
                each.leaf.value = values[span.start - 1 : span.stop - 1].reshape(each.leaf.shape)
            return lowering.refresh()

        with np.errstate(all="ignore"):
            flat = probed(program_at, [each.leaf.shape for each in self._inputs])
        self.form, self._to_numbers, self._to_flat_rows = lift(flat, self._spans[-1].stop)
        if not min(self.form.shape):
            raise NotStackable
        self._has_input = np.diff(self._to_numbers[:, 1:].indptr) > 0
        self._plans: dict[tuple[bool, ...], _Plan] = {}
        starts = dict(lowering.program.variables)
        # Where the entries of each reduced variable are in x. −1 is a fixed zero.
        self._places: dict[Leaf, Array] = {
            x: np.where((own := x.slot_numbers()) < 0, -1, starts[twin] + own)  # type: ignore[index]
            for x, twin in zip(statement.variables(), restated.variables, strict=True)
        }
        self._definitions: list[Expression] = list(self._variables)
        lowered = dict(zip(map(id, statement.constraints), restated.constraints, strict=False))
        for reduced in self._reductions:
            swap = Substitution(reduced.definitions())  # type: ignore[arg-type]
            self._definitions = list(map(swap.expression, self._definitions))
        for reduced in reversed(self._reductions):
            pairs = zip(reduced.after.constraints, reduced.origins(), strict=True)
            lowered = {id(old): lowered[id(new)] for new, old in pairs if id(new) in lowered}
        rows = dict(_dual_rows(lowering.program, flat))
        self._dual_rows = [rows.get(id(lowered.get(id(rule)))) for rule in written.constraints]

    def analysis(self, stacks: Sequence[Array]) -> Analysis:
        """For stacks of the varied Parameters' values, of which those of length 1 are shared."""
        return self._plan(stacks).analysis

    def _plan(self, stacks: Sequence[Array]) -> _Plan:
        differing = {p for p, stack in zip(self.varied, stacks, strict=True) if len(stack) > 1}
        key = tuple(not differing.isdisjoint(each.expr.parameters()) for each in self._inputs)
        if key not in self._plans:
            is_varied = np.repeat([False, *key], [1, *(each.leaf.size for each in self._inputs)])
            shared, varied = (
                self._to_numbers[:, np.flatnonzero(m)] for m in (~is_varied, is_varied)
            )
            varies = np.diff(varied.indptr) > 0
            self._plans[key] = _Plan(
                Analysis(self.form, varies), key, shared, varied[varies], varies
            )
        return self._plans[key]

    @np.errstate(all="ignore")
    def solve(
        self, stacks: Sequence[Array], count: int, tol: float, max_iter: int | None
    ) -> StackedAnswer:
        by_leaf: dict[Leaf, Array] = dict(zip(self.varied, stacks, strict=True))
        plan, shared, varied = self._plan(stacks), [np.ones(1)], [np.zeros((0, count))]
        with one_blas_thread():
            for each, is_varied in zip(self._inputs, plan.input_varies, strict=True):
                values = each.values(by_leaf)
                if is_varied:
                    varied.append(values.reshape(count, -1).T)
                else:
                    shared.append(values.ravel())
            numbers = plan.by_shared @ np.concatenate(shared)
            inputs = np.empty((plan.by_varied.shape[1], count))
            varying = plan.by_varied @ np.concatenate(varied, out=inputs)
            varying += numbers[plan.varies, None]
            program = plan.analysis.program(numbers, varying)
            solved = solve(program, tol, max_iter)
        passed = np.flatnonzero(solved.passed)
        value = self._sense * solved.value[passed] + 0.0
        for reduced in reversed(self._reductions):
            value = np.array([reduced.restore_objective(each) for each in value.tolist()])
        return StackedAnswer(self, by_leaf, passed, value, program, solved.point, solved.work)


def _reduced(statement: Statement, varied: set[Parameter]) -> tuple[Statement, list[Reduced]]:
    """Those of the compiler's reductions that a small real model needs."""
    applied = []
    constants = [each for root in statement.roots for each in root.constants()]
    if any(each.is_matrix_free() for each in constants):
        raise NotStackable
    if any(leaf.is_complex() for leaf in leaves(statement.roots, Leaf)):
        raise NotStackable
    for reduction in (log_log_to_convex, write_graph_forms, keep_nonzeros, prove_convexity):
        if (reduced := reduction(statement)) is not None:
            if not varied.isdisjoint(reduced.held):
                raise NotStackable
            applied.append(reduced)
            statement = reduced.after
    return statement, applied


def _dual_rows(program: Program, flat: FlatModel) -> Iterator[tuple[int, tuple[float, Any]]]:
    """For each constraint's id, its dual's sign and the flat model's rows in its dual's shape."""
    groups = [
        (1.0, flat.equalities, program.equalities),
        (1.0, flat.inequalities, program.inequalities),
    ]
    groups += [(-1.0, own.rows, cone) for own, cone in zip(flat.cones, program.cones, strict=True)]  # type: ignore[misc]
    for sign, rows, group in groups:
        spans = consecutive_slices(count for _, count in group.sources)
        for (source, _), span in zip(group.sources, spans, strict=True):
            if isinstance(source, Constraint):
                shaped = source.shaped_dual(rows[..., span])
                yield id(source), (sign, shaped if isinstance(shaped, list) else [shaped])


@dataclass
class StackedAnswer:
    """The answers of the instances `passed` of a chunk. Arrays have a leading axis for them."""

    model: StackedModel
    stacks: dict[Leaf, Array]
    passed: Array
    value: Array
    # These two have all the chunk's instances.
    program: StackedProgram
    point: Point
    work: Mapping[str, int]

    def _reduced_variables(self, instances: Array) -> dict[Leaf, Array]:
        x = np.zeros((len(instances), len(self.point.x) + 1))
        x[:, :-1] = self.point.x.T[instances]
        return {leaf: x.take(places, axis=1) for leaf, places in self.model._places.items()}

    def variables(self) -> dict[int, Array]:
        found = self._reduced_variables(self.passed)
        return {
            place: found[expr]
            if isinstance(expr, Variable)
            else stacked_value(expr, _own(expr, found), len(self.passed))
            for place, expr in enumerate(self.model._definitions)
        }

    def duals(self) -> dict[int, list[Array]]:
        y = (self.model._to_flat_rows @ self.point.y).T[self.passed]
        return {
            place: [dual[0] * y.take(rows, axis=1) + 0.0 for rows in dual[1]]
            for place, dual in enumerate(self.model._dual_rows)
            if dual is not None
        }

    @np.errstate(all="ignore")
    def __call__(
        self, members: Array, cotangents: Mapping[tuple[bool, int], list[Array]]
    ) -> list[Array]:
        """The backward pass: each varied Parameter's gradient in these of the passed instances."""
        model, instances = self.model, self.passed[members]
        is_all = np.array_equal(instances, np.arange(self.program.count))
        program = self.program if is_all else self.program.gather(instances)
        with one_blas_thread():
            pair = Pair(program, self.point.take(instances))
            rates = adjoint(pair, *self._seeds(instances, cotangents))
            in_numbers = program.gradient(pair, model._has_input, *rates)
        in_inputs = model._to_numbers.T @ in_numbers
        stacks = {leaf: s[instances] if len(s) > 1 else s for leaf, s in self.stacks.items()}
        found: dict[Leaf, Any] = {p: np.zeros((len(instances), *p.shape)) for p in model.varied}
        for each, span in zip(model._inputs, model._spans, strict=True):
            seeds = in_inputs[span].T.reshape(len(instances), *each.leaf.shape)
            for leaf, gradient in each.gradients(stacks, seeds).items():
                found[leaf] += gradient
        return [
            np.array([within_structure(p, each) for each in found[p]])
            if p.is_structured() or p.sparse_idx
            else found[p]
            for p in model.varied
        ]

    def _seeds(
        self, instances: Array, cotangents: Mapping[tuple[bool, int], list[Array]]
    ) -> tuple[Array, Array]:
        """The loss's gradients in x and in y."""
        model, to_flat_rows, count = self.model, self.model._to_flat_rows, len(instances)
        in_x, in_rows = (
            np.zeros((n, count)) for n in (len(self.point.x) + 1, to_flat_rows.shape[0])
        )
        values = self._reduced_variables(instances)
        for (is_dual, place), parts in cotangents.items():
            if not is_dual:
                expr = model._definitions[place]
                for leaf, seed in stacked_gradients(expr, _own(expr, values), parts[0]).items():
                    _add_rows(in_x, model._places[leaf], seed)
            elif (dual := model._dual_rows[place]) is not None:
                for rows, seed in zip(dual[1], parts, strict=True):
                    _add_rows(in_rows, rows, dual[0] * seed)
        return in_x[:-1], to_flat_rows.T @ in_rows


def _own(expr: Expression, stacks: Mapping[Leaf, Array]) -> dict[Leaf, Array]:
    return {x: stacks[x] for x in expr.variables()}


def _add_rows(target: Array, rows: Array, stack: Array) -> None:
    rows, values = np.ravel(rows), stack.reshape(len(stack), -1).T
    if len(np.unique(rows)) == len(rows):
        target[rows] += values
    else:
        np.add.at(target, rows, values)
