"""Repairs a correlation matrix of the wine data that was estimated with most values missing.

Each entry comes from the samples that have both of its features, so the entries need not fit
together, and the matrix has negative eigenvalues.
"""

import numpy as np
from sklearn.datasets import load_wine

import apgmodel as am

samples = load_wine().data
known = np.random.default_rng(0).random(samples.shape) < 0.3
n = samples.shape[1]
estimate = np.eye(n)
for i, j in zip(*np.triu_indices(n, 1), strict=True):
    both = known[:, i] & known[:, j]
    estimate[i, j] = estimate[j, i] = np.corrcoef(samples[both, i], samples[both, j])[0, 1]

# PSD=True goes into P, whose prox clips the eigenvalues. The diagonal is held by multipliers.
X = am.Variable((n, n), PSD=True, name="X")
problem = am.Problem(am.Minimize(am.sum_squares(X - estimate)), [am.diag(X) == 1])
problem.solve()

complete = np.corrcoef(samples.T)
for name, matrix in {"estimate": estimate, "repaired": X.value}.items():
    print(
        f"{name}: least eigenvalue {np.linalg.eigvalsh(matrix)[0]:8.1e}, "
        f"distance from the complete data's matrix {np.linalg.norm(matrix - complete):.3f}"
    )
