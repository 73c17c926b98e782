"""Recovers a sparse, nonnegative vector from fewer measurements than it has entries."""

import numpy as np

import apgmodel as am

rng = np.random.default_rng(0)
A = rng.normal(size=(60, 200))
truth = np.zeros(200)
truth[[3, 50, 120]] = [1.0, 2.0, 3.0]
b = A @ truth + 0.01 * rng.normal(size=60)

x = am.Variable(200, name="x")
problem = am.Problem(am.Minimize(am.sum_squares(A @ x - b) + 2 * am.norm1(x)), [x >= 0])
problem.solve()

print(f"status: {problem.status}")
print(f"value: {problem.value:.4f}")
# The other entries are exactly zero, so no threshold is needed.
for i in np.flatnonzero(x.value):
    print(f"x[{i}] = {x.value[i]:.2f}")
