"""An ordinary CVXPY program, which gets apgmodel's engine by changing its call to solve.

Needs the `cvxpy` extra.
"""

import cvxpy as cp
import numpy as np

import apgmodel as am

am.interop.register()

rng = np.random.default_rng(0)
A, b = rng.normal(size=(200, 50)), rng.normal(size=200)
x = cp.Variable(50)
budget = cp.sum(x) == 1
problem = cp.Problem(cp.Minimize(cp.sum(cp.huber(A @ x - b))), [x >= 0, budget])

answers = {}
for name, options in {"before": {"solver": "CLARABEL"}, "after": {"method": "apgmodel"}}.items():
    problem.solve(**options)
    answers[name] = (problem.value, float(budget.dual_value), np.count_nonzero(x.value == 0))
    print(
        f"{problem.solver_stats.solver_name:>8}: {problem.status}, "
        "value {:.5f}, the budget's price {:.4f}, {} exact zeros".format(*answers[name])
    )
