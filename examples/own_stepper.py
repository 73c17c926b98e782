"""A method of your own, FISTA with restarts, beside the textbook methods on a lasso.

Usage: python own_stepper.py [picture.png]
"""

import sys

import numpy as np

import apgmodel as am

rng = np.random.default_rng(0)
A, b = rng.normal(size=(40, 60)), rng.normal(size=40)
w = am.Variable(60, name="w")
problem = am.Problem(am.Minimize(am.sum_squares(A @ w - b) + 3 * am.norm1(w)))
L = 2 * np.linalg.norm(A, 2) ** 2


def restarted_fista(oracles, x):
    y, k = x, 0
    while True:
        new_x = oracles.prox_P(y - oracles.grad_f(y) / L, 1 / L)
        # The momentum starts again when it points against the gradient step.
        k = 0 if (y - new_x) @ (new_x - x) > 0 else k + 1
        x, y = new_x, new_x + k / (k + 3) * (new_x - x)
        yield x


runs = problem.compare([am.engine.proximal_gradient, am.engine.fista, restarted_fista])
print(runs)
runs.plot().savefig(sys.argv[1] if sys.argv[1:] else "own_stepper.png", dpi=80)
