"""The layers for PyTorch and JAX. With APGMODEL_TEST_LAYERS set, a missing framework fails."""

import copy
import importlib
import os

import cvxpy as cp
import numpy as np
import pytest

import apgmodel as am
from apgmodel.batch.layer import NumpyLayer
from apgmodel.batch.solver import BatchSolver

SCORES = np.array([[0.9, 0.5, -1.0], [0.1, 0.2, 0.3]])
SHARES = np.array([[0.7, 0.3, 0.0], [0.7 / 3, 1 / 3, 1.3 / 3]])
# The gradients of the first share in the scores.
SLOPES = np.array([[1.5, -1.5, 0], [2, -1, -1]]) / 3


def framework(name):
    load = (
        importlib.import_module if os.environ.get("APGMODEL_TEST_LAYERS") else pytest.importorskip
    )
    return load(name), importlib.import_module(f"apgmodel.{name}").Layer


def projection(module):
    scores, total, x = module.Parameter(3), module.Parameter(value=1.0), module.Variable(3)
    rules = [module.sum(x) == total, x >= 0]
    return module.Problem(module.Minimize(module.sum_squares(x - scores)), rules), scores, total, x


@pytest.mark.parametrize("module", [am, cp])
@pytest.mark.parametrize("method", ["auto", "apg"])
def test_torch_with_a_shared_input_and_a_dual(module, method):
    torch, Layer = framework("torch")
    problem, scores, total, x = projection(module)
    options = {"method": method, "tol": 1e-9}
    layer = Layer(problem, [scores, total], [x, problem.constraints[0]], solver_args=options)
    inputs = [torch.tensor(v, dtype=torch.float64, requires_grad=True) for v in (SCORES, 1.0)]
    assert layer(*inputs)[0].detach().numpy() == pytest.approx(SHARES, abs=1e-6)
    assert torch.autograd.gradcheck(layer, inputs, eps=1e-3, atol=1e-4)


@pytest.mark.parametrize("is_per_call", [False, True])
@pytest.mark.parametrize(("options", "ignored"), [({"solver": "SCS"}, "SCS"), ({"eps": 1}, "eps")])
def test_solver_args_may_name_another_solver_or_its_options(options, ignored, is_per_call):
    problem, scores, _, x = projection(am)
    at_first, at_call = (None, options) if is_per_call else (options, None)
    with pytest.warns(UserWarning, match=ignored):
        layer = NumpyLayer(problem, [scores], [x], False, at_first)
        (shares,), _ = layer.forward([SCORES], len(SCORES), False, at_call)
    assert shares == pytest.approx(SHARES)


def test_torch_keeps_each_calls_state_and_precision(monkeypatch):
    torch, Layer = framework("torch")
    problem, scores, _, x = projection(am)
    layer = Layer(problem, [scores], [x])
    inputs = [torch.tensor(row, dtype=torch.float32, requires_grad=True) for row in SCORES]
    outputs = [layer(each)[0] for each in inputs]
    assert copy.deepcopy(layer)(inputs[0])[0].detach().numpy() == pytest.approx(SHARES[0])
    monkeypatch.setattr(BatchSolver, "solve", None)
    (outputs[0][0] + outputs[1][0]).backward()
    assert outputs[0].dtype == inputs[0].grad.dtype == torch.float32
    assert np.array([each.grad.numpy() for each in inputs]) == pytest.approx(SLOPES, abs=1e-6)


def test_torch_names_an_instance_that_is_not_optimal():
    torch, Layer = framework("torch")
    problem, scores, total, x = projection(am)
    layer = Layer(problem, [scores, total], [x])
    with pytest.raises(am.error.SolverError, match=r"Instance 1 .*infeasible"):
        layer(torch.tensor(SCORES), torch.tensor([1.0, -1.0]))
    with pytest.raises(ValueError, match="equally many"):
        layer(torch.tensor(SCORES), torch.ones(3))


def test_jax_under_jit_vmap_and_grad():
    jax, Layer = framework("jax")
    problem, scores, total, x = projection(am)
    layer = Layer(problem, [scores, total], [x])
    assert np.asarray(jax.jit(layer)(SCORES, 1.0)[0]) == pytest.approx(SHARES, abs=1e-6)
    slopes = jax.jit(jax.vmap(jax.grad(lambda row: layer(row, 1.0)[0][0])))(SCORES)
    assert np.asarray(slopes) == pytest.approx(SLOPES, abs=1e-5)
    shared = jax.grad(lambda total: layer(SCORES, total)[0][:, 0].sum())(1.0)
    assert shared == pytest.approx(1 / 2 + 1 / 3, abs=1e-5)
    jacobian = jax.jacrev(lambda row: layer(row, 1.0)[0])(SCORES[1])
    assert np.asarray(jacobian) == pytest.approx(np.eye(3) - 1 / 3, abs=1e-5)
