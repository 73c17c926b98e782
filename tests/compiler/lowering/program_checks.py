"""Evaluates a Program slot by slot, and compares it with the expressions that it came from."""

import numpy as np

from apgmodel.compiler.lowering import Lowering
from apgmodel.expressions import Constant, Variable
from apgmodel.expressions.data import dense_value


def read(form, slots):
    assert (np.diff(form.rows) >= 0).all()
    assert form.rows.dtype == form.cols.dtype == np.int64
    assert form.vals.dtype == form.offset.dtype == np.float64
    return form.offset + np.bincount(form.rows, form.vals * slots[form.cols], form.size)


def slot_values(program):
    """At the variables' values. A slot that is read before it is computed gives NaN."""
    slots = np.full(program.slots, np.nan)
    for variable, start in program.variables:
        slots[start : start + variable.free_size] = variable.pack(variable.value)
    for group in program.atoms:
        assert sum(k for _, k in group.sources) == len(group.slots)
    lifted = np.concatenate([np.zeros(0, int), *(g.slots for g in program.atoms if g.lifted)])
    slots[lifted] = 0.0
    # Each pass settles at least one more link of a chain of lifted atoms.
    for _ in range(len(lifted) + 1):
        before = slots[lifted]
        evaluate_in_order(program, slots)
        if (slots[lifted] == before).all():
            break
    return slots


def evaluate_in_order(program, slots):
    for group in [*program.atoms, None]:
        for node in program.linear:
            assert not node.input.offset.any()
            slots[node.span] = node.operator.apply(read(node.input, slots))
        if group is not None:
            with np.errstate(all="ignore"):
                columns = read(group.input, slots).reshape(-1, len(group.slots))
                slots[group.slots] = group.kernel.value(columns)


def close(actual, expected):
    np.testing.assert_allclose(
        np.ravel(actual), dense_value(expected).ravel(), rtol=1e-9, atol=1e-9, equal_nan=False
    )


def check(program, objective, constraints):
    slots = slot_values(program)
    close(read(program.objective, slots), objective.value)
    met = []
    for group in (program.equalities, program.inequalities):
        rows, start = read(group.input, slots), 0
        for constraint, count in group.sources:
            close(rows[start : start + count], constraint.expr.value)
            start += count
            met.append(constraint)
        assert start == len(rows)
    for group in program.cones:
        columns = read(group.input, slots).reshape(-1, sum(k for _, k in group.sources))
        start = 0
        for source, count in group.sources:
            if not isinstance(source, Variable):
                expected = source.layout(*(dense_value(arg.value) for arg in source.args))
                close(columns[:, start : start + count], expected)
                met.append(source)
            start += count
    assert set(met) == set(constraints)


def lowered(objective=None, constraints=()):
    objective = Constant(0.0) if objective is None else objective
    lowering = Lowering(objective, constraints)
    check(lowering.program, objective, constraints)
    return lowering


def valued(rng, shape=(), kind=Variable, **attributes):
    return kind(shape, value=rng.standard_normal(shape), **attributes)
