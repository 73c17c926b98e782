"""Split models put together from numerics alone, and their optimality conditions."""

import numpy as np

from apgmodel.model.coupling import Sloped
from apgmodel.model.model import SplitModel
from apgmodel.model.simple import Simple
from apgmodel.model.smooth import Smooth
from apgmodel.numerics.kernels.squares import SquaredLength
from apgmodel.numerics.operators.matrices import Dense


def program(c, fit=None, rows=None, equalities=0, lower=-np.inf, upper=np.inf):
    """min c·x + ‖Fx − f‖² with Ax ≤ b and bounds. The first rows of A are equalities."""
    n, smooth, blocks = len(c), [], []
    if fit is not None:
        F, f = fit
        where = slice(n, n + len(f)), slice(0, 1)
        term = SquaredLength(), (len(f), 1), Dense(F), None, -f, np.ones(1)
        smooth.append(Smooth(*term, *where, is_read=False, carried=None, on_trust=False))
    if rows is not None:
        A, b = (np.array(part, float) for part in rows)
        low, high = np.where(np.arange(len(b)) < equalities, -np.inf, 0.0), np.full(len(b), np.inf)
        blocks.append(Sloped(slice(0, len(b)), (1, len(b)), Dense(A), None, -b, True, low, high))
    simple = Simple(lower + np.zeros(n), upper + np.zeros(n), None, [], [], None)
    return SplitModel(n, np.array(c, float), 0.0, smooth, simple, blocks)


def planted_program(seed, is_quadratic):
    """A model with bounds, equalities and inequalities, and its only optimal x and y."""
    rng, n = np.random.default_rng(seed), 7
    x, A = np.r_[0.0, 0.0, rng.uniform(0.5, 2, n - 2)], rng.standard_normal((9, n))
    y = np.r_[rng.standard_normal(2), rng.uniform(0.5, 2, 3), np.zeros(4)]
    F, f = rng.standard_normal((10, n)), rng.standard_normal(10)
    c = (x == 0) - A.T @ y - is_quadratic * 2 * F.T @ (F @ x - f)
    return program(c, (F, f) if is_quadratic else None, (A, A @ x + (y == 0)), 2, 0.0), x, y
