"""Checks a problem's derivatives against central differences of further solves."""

import warnings

import numpy as np
import scipy.sparse as sp


def dense(value):
    return value.toarray() if sp.issparse(value) else np.array(value)


def direction(leaf, rng):
    """A random one that the leaf's attributes allow."""
    value = rng.standard_normal(leaf.shape)
    if leaf.is_complex():
        value = (not leaf.is_imag()) * value + 1j * rng.standard_normal(leaf.shape)
    if leaf.is_declared_hermitian():
        value = value + value.conj().T
    if leaf.is_diag():
        value = np.diag(value.diagonal())
    return value if leaf.sparse_idx is None else value * (dense(leaf.value) != 0)


def inner(first, second):
    return sum(np.vdot(a, b).real for a, b in zip(first, second, strict=True))


def differences(problem, changes, step, accuracy=1e-11, **options):
    """Of the variables, and of the optimal value."""
    start, ends = {p: dense(p.value) for p in changes}, []
    for sign in (1, -1):
        for parameter, change in changes.items():
            parameter.value = start[parameter] + sign * step * change
        with warnings.catch_warnings():
            # Rounding may stop a solve just short of this tolerance.
            warnings.simplefilter("ignore")
            problem.solve(tol=accuracy, max_iter=300, **options)
            # On a curved cone a residual of ε places x only to √ε, which the division by the step
            # would magnify. Newton's method on the optimality conditions takes x to rounding.
            state = problem._modes.derivatives(problem._mode, "differences()")
            state.compilation.save_values(state.x)
        ends.append([*(dense(x.value) for x in problem.variables()), problem.value])
    for parameter, value in start.items():
        parameter.value = value
    *moves, slope = ((above - below) / (2 * step) for above, below in zip(*ends, strict=True))
    return moves, slope


def check_derivatives(
    problem, seed=0, step=1e-4, tol=1e-4, symmetry=1e-7, changes=None, accuracy=1e-11, **options
):
    rng, variables = np.random.default_rng(seed), problem.variables()
    changes = {p: direction(p, rng) for p in problem.parameters()} | (changes or {})
    problem.solve(requires_grad=True, **options)
    for parameter, change in changes.items():
        parameter.delta = change
    for x in variables:
        x.gradient = rng.standard_normal(x.shape)
        x.gradient = (
            x.gradient + 1j * rng.standard_normal(x.shape) if x.is_complex() else x.gradient
        )
    problem.derivative()
    problem.backward()
    deltas = [x.delta for x in variables]
    assert [np.shape(p.gradient) for p in changes] == [p.shape for p in changes]
    size = max(1e-2, *(np.abs(delta).max() for delta in deltas))
    forward = inner([x.gradient for x in variables], deltas)
    backward = inner([p.gradient for p in changes], changes.values())
    assert abs(forward - backward) <= symmetry * size, (forward, backward)
    slope = inner([problem.sensitivity(p) for p in changes], changes.values())
    moves, expected_slope = differences(problem, changes, step, accuracy, **options)
    for delta, move in zip(deltas, moves, strict=True):
        np.testing.assert_allclose(delta, move, rtol=0, atol=tol * size)
    np.testing.assert_allclose(slope, expected_slope, rtol=tol, atol=tol * size)
