"""The lasso path on the diabetes data: one model, re-solved as a Parameter changes.

Usage: python lasso_path.py [picture.png]
"""

import sys

import numpy as np
from matplotlib import pyplot
from sklearn.datasets import load_diabetes

import apgmodel as am

data = load_diabetes()
X, y = data.data, data.target - data.target.mean()

w, alpha = am.Variable(10, name="w"), am.Parameter(nonneg=True, name="alpha")
problem = am.Problem(am.Minimize(am.sum_squares(X @ w - y) / (2 * len(y)) + alpha * am.norm1(w)))

# From this weight upwards, every coefficient is zero.
largest = np.abs(X.T @ y).max() / len(y)
alphas = largest * np.geomspace(1.01, 1e-3, 50)
# The model is compiled once, and each solve starts from the answer before it.
path = np.array([result[w] for result in am.sweep(problem, alpha, alphas)])

entered = np.argsort((path != 0).argmax(axis=0), kind="stable")
print("Features in order of entry:", ", ".join(data.feature_names[i] for i in entered))

figure, axes = pyplot.subplots(figsize=(7, 4), layout="constrained")
axes.semilogx(alphas, path, label=data.feature_names)
axes.set(xlabel="alpha", ylabel="coefficient", title="Lasso path")
figure.legend(loc="outside right center")
figure.savefig(sys.argv[1] if sys.argv[1:] else "lasso_path.png", dpi=80)
