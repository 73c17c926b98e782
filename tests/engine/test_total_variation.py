"""Pictures, through the whole solver at its default settings."""

import cvxpy
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import apgmodel as am

SIDE = 48
ROWS, COLUMNS = np.indices((SIDE, SIDE)) / SIDE
PICTURE = 0.5 * (np.hypot(ROWS - 0.4, COLUMNS - 0.5) < 0.25) + 0.4 * (COLUMNS > 0.7)
NOISE = np.random.default_rng(0).standard_normal((SIDE, SIDE))
LINE = sp.diags_array([0.25, 0.5, 0.25], offsets=[-1, 0, 1], shape=(SIDE, SIDE))
BLUR = sp.kron(LINE, LINE, format="csr")


def deblurring(cp, U, penalty):
    x = cp.vec(U, order="C")
    blurred = am.matmul(aslinearoperator(BLUR), x) if cp is am else BLUR @ x
    misfit = cp.sum_squares(blurred - BLUR @ PICTURE.ravel() - 0.01 * NOISE.ravel())
    return misfit + 0.005 * penalty


def anisotropic(cp, U):
    return sum(cp.sum(cp.abs(cp.diff(U, axis=axis))) for axis in (0, 1))


MODELS = {
    "deblurring": lambda cp, U: (deblurring(cp, U, cp.tv(U)), []),
    "within bounds": lambda cp, U: (deblurring(cp, U, cp.tv(U)), [U >= 0, U <= 1]),
    "anisotropic": lambda cp, U: (deblurring(cp, U, anisotropic(cp, U)), [U >= 0]),
    "denoising": lambda cp, U: (cp.sum_squares(U - PICTURE - 0.1 * NOISE) + 0.2 * cp.tv(U), []),
    "inpainting": lambda cp, U: (cp.tv(U), [U[NOISE > 0] == PICTURE[NOISE > 0]]),
    "noise level": lambda cp, U: (cp.tv(U), [cp.norm(U - PICTURE - NOISE / SIDE, "fro") <= 1]),
}


@pytest.mark.parametrize("name", MODELS)
def test_a_picture_is_restored_without_a_factorization(name):
    problems = []
    for cp in (am, cvxpy):
        cost, rules = MODELS[name](cp, cp.Variable((SIDE, SIDE)))
        problems.append(cp.Problem(cp.Minimize(cost), rules))
    ours, reference = problems
    assert ours.solve() == pytest.approx(reference.solve(solver="CLARABEL"), rel=2e-6)
    assert (ours.status, ours.result.steps) == ("optimal", ("primal-dual",))
    assert ours.result.gradient_evaluations <= 2500
