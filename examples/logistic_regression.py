"""A sparse logistic regression on the breast-cancer data, with the loss as textbooks write it."""

import numpy as np
from sklearn.datasets import load_breast_cancer

import apgmodel as am

data = load_breast_cancer()
labels = 2 * data.target - 1
train = np.arange(len(labels)) % 4 > 0
X = (data.data - data.data[train].mean(axis=0)) / data.data[train].std(axis=0)

w, intercept = am.Variable(30, name="w"), am.Variable(name="intercept")
margins = am.multiply(labels[train], X[train] @ w + intercept)
# The DCP rules refuse log(1 + exp(u)). Here it is recognized, and computed without overflow.
loss = am.sum(am.log(1 + am.exp(-margins)))
problem = am.Problem(am.Minimize(loss + 8 * am.norm1(w)))
problem.solve()

for i in np.flatnonzero(w.value):
    print(f"{data.feature_names[i]:>24} {w.value[i]:6.2f}")
accuracy = np.mean(np.sign(X[~train] @ w.value + intercept.value) == labels[~train])
print(f"{np.count_nonzero(w.value)} of 30 features give {accuracy:.1%} on the held-out quarter.")
