"""A QCQP like those of the paper's experiments, with a planted optimum, by all three methods.

    minimize ½xᵀAx + bᵀx   subject to   ½xᵀBᵢx + cᵢᵀx + dᵢ ≤ 0,   −1 ≤ x ≤ 1

The constraints are quadratic, so the augmented Lagrangian is piecewise quartic: without the box,
its gradient would have no Lipschitz constant at all.
"""

import numpy as np

import apgmodel as am

rng = np.random.default_rng(0)
n, m = 50, 3
A, *B = (M @ M.T / n for M in rng.normal(size=(m + 1, n, n)))
c = rng.normal(size=(m, n))

# Choose the answer and its multipliers, and then the b and d that make them a KKT point.
planted, multipliers = np.clip(rng.normal(size=n), -1, 1), rng.uniform(0.5, 2, m)
d = -(B @ planted / 2 + c) @ planted
b = -A @ planted - multipliers @ (B @ planted + c)
optimum = planted @ A @ planted / 2 + b @ planted

x = am.Variable(n, bounds=[-1, 1], name="x")
constraints = [am.quad_form(x, B[i]) / 2 + c[i] @ x + d[i] <= 0 for i in range(m)]
problem = am.Problem(am.Minimize(am.quad_form(x, A) / 2 + b @ x), constraints)

print(f"Planted: value {optimum:.5f}, multipliers {multipliers.round(3)}")
results = {}
# For "paper", tol is the absolute ε of an ε-KKT point. For the others it is relative.
for method, tol in {"paper": 1e-3, "apg": 1e-6, "auto": 1e-6}.items():
    problem.solve(method=method, tol=tol, warm_start=False)
    results[method] = result = problem.result
    duals = np.array([constraint.dual_value for constraint in constraints])
    print(
        f"{method:>7}: value {result.value:.5f}, multipliers {duals.round(3)}, "
        f"{result.gradient_evaluations} gradients, {result.factorizations} factorizations"
    )
