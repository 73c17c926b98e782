"""A sparse logistic regression on a Dask array, whose chunks are never gathered in one place.

It runs on Dask's local threads. For a cluster, create a `distributed.Client` first: the model does
not change. Data this small are faster as a NumPy array. Needs the `dask` extra.
"""

import dask.array as da
import numpy as np

import apgmodel as am

rows, features = 40_000, 20
truth = np.zeros(features)
truth[:3] = [2.0, -1.0, 0.5]

# Chunks are blocks of rows. Persisting them keeps each pass from generating or reading them again.
X = da.random.default_rng(0).normal(size=(rows, features), chunks=(10_000, features)).persist()
chance = 1 / (1 + np.exp(-(X @ truth).compute()))
labels = np.where(np.random.default_rng(1).random(rows) < chance, 1.0, -1.0)

w = am.Variable(features, name="w")
loss = am.sum(am.logistic(-am.multiply(labels, X @ w))) / rows
problem = am.Problem(am.Minimize(loss + 0.01 * am.norm1(w)))
problem.solve()

print(f"{problem.status} after {problem.result.gradient_evaluations} gradients")
for i in np.flatnonzero(w.value):
    print(f"w[{i}] = {w.value[i]:5.2f}, against the true {truth[i]:5.2f}")
