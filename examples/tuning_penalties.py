"""Tunes twenty ridge penalties by gradient descent on a validation loss, beside a grid search.

A grid of 25 values can tune one penalty. For twenty it would need 25²⁰ solves, while each solve
with backward() gives the gradient in all of them.

Usage: python tuning_penalties.py [picture.png]
"""

import sys

import numpy as np
from matplotlib import pyplot

import apgmodel as am

# Twenty groups of six features, of which four groups matter.
rng = np.random.default_rng(0)
groups, solves = np.arange(120) // 6, 25
truth = rng.standard_normal(120) * (groups % 5 == 0)


def sample(rows):
    X = rng.standard_normal((rows, 120))
    return X, X @ truth + 2 * rng.standard_normal(rows)


def loss(data):
    return np.mean((data[0] @ w.value - data[1]) ** 2)


(X, y), validation, test = sample(120), sample(200), sample(5000)
w, penalties = am.Variable(120), am.Parameter(20, nonneg=True)
problem = am.Problem(am.Minimize(am.sum_squares(X @ w - y) + penalties[groups] @ am.square(w)))

# Each row holds the validation loss and the test loss of one solve.
shared, grid = np.geomspace(1e3, 0.1, solves), []
for value in shared:
    penalties.value = np.full(20, value)
    problem.solve()
    grid.append((loss(validation), loss(test)))

logarithms, descent = np.zeros(20), []
for step in np.geomspace(1.5, 0.3, solves):
    penalties.value = np.exp(logarithms)
    problem.solve(requires_grad=True)
    descent.append((loss(validation), loss(test)))
    w.gradient = 2 * validation[0].T @ (validation[0] @ w.value - validation[1]) / 200
    problem.backward()
    # The chain rule for the logarithms, which keep the penalties positive.
    slope = penalties.value * penalties.gradient
    logarithms -= step * slope / np.abs(slope).max()

for name, runs in (("Grid search", grid), ("Gradient descent", descent)):
    print("{}: validation loss {:.2f}, test loss {:.2f}".format(name, *min(runs)))

figure, (left, right) = pyplot.subplots(1, 2, figsize=(9, 3.5), layout="constrained")
for name, runs in (("grid, one penalty", grid), ("gradient descent, twenty", descent)):
    left.plot(np.arange(solves) + 1, np.minimum.accumulate(runs)[:, 0], ".-", label=name)
left.set(xlabel="solves", ylabel="best validation loss")
left.legend()
matters = np.arange(20) % 5 == 0
right.bar(np.flatnonzero(matters), penalties.value[matters], color="C1", label="matters")
right.bar(np.flatnonzero(~matters), penalties.value[~matters], color="0.7", label="noise")
right.axhline(shared[grid.index(min(grid))], label="the grid's choice")
right.set(xlabel="group", ylabel="penalty", yscale="log", xticks=range(0, 20, 5))
figure.legend(*right.get_legend_handles_labels(), loc="outside right center")
figure.savefig(sys.argv[1] if sys.argv[1:] else "tuning_penalties.png", dpi=80)
