"""A long-only portfolio of simulated assets, and what each of its limits costs.

A constraint's dual value is its shadow price: how fast the optimum improves as the limit is eased.
"""

import numpy as np

import apgmodel as am

rng = np.random.default_rng(1)
n = 30
loadings = 0.1 * rng.normal(size=(n, 3)) + [0.1, 0, 0]
covariance = loadings @ loadings.T + np.diag(rng.uniform(0.01, 0.05, n))
returns = rng.uniform(0.02, 0.12, n)

w = am.Variable(n, nonneg=True, name="w")
most_variance, most_in_sector = am.Parameter(value=0.008), am.Parameter(value=0.2)
risk = am.quad_form(w, covariance) <= most_variance
sector = am.sum(w[:15]) <= most_in_sector
problem = am.Problem(am.Maximize(returns @ w), [am.sum(w) == 1, w <= 0.15, risk, sector])
best = problem.solve(tol=1e-9)
print(f"Expected return {best:.2%}, from {np.count_nonzero(w.value)} of {n} assets.")

limits = {"variance": (risk, most_variance), "sector": (sector, most_in_sector)}
prices = {name: float(constraint.dual_value) for name, (constraint, _) in limits.items()}

# Ease each limit by a thousandth, and see whether the price foretold the gain.
slopes = {}
for name, (_, limit) in limits.items():
    before = limit.value
    limit.value = 1.001 * before
    slopes[name] = (problem.solve(tol=1e-9) - best) / (0.001 * before)
    limit.value = before
    print(f"{name:>8}: shadow price {prices[name]:.4f}, measured slope {slopes[name]:.4f}")
