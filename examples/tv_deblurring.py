"""Sharpens a blurred, noisy picture by total variation, which favours flat regions and edges.

Usage: python tv_deblurring.py [picture.png]
"""

import sys

import numpy as np
from matplotlib import pyplot

import apgmodel as am

n = 48
rows, columns = np.mgrid[:n, :n]
original = np.zeros((n, n))
original[6:22, 6:26] = 0.6
original[np.hypot(rows - 31, columns - 31) < 11] = 1.0
original[28:42, 6:9] = original[28:42, 12:15] = 0.8

# A Gaussian blur acts on the rows and then on the columns.
blur = np.exp(-((rows - columns) ** 2) / (2 * 2.0**2))
blur /= blur.sum(axis=1, keepdims=True)
observed = blur @ original @ blur.T + 0.01 * np.random.default_rng(0).normal(size=(n, n))

# The blur stays two small products, and total variation needs no extra variables.
X = am.Variable((n, n), bounds=[0, 1], name="X")
problem = am.Problem(am.Minimize(am.sum_squares(blur @ X @ blur.T - observed) + 0.002 * am.tv(X)))
problem.solve(method="apg", tol=1e-2)

figure, panels = pyplot.subplots(1, 3, figsize=(7.5, 2.8), layout="constrained")
pictures = {"original": original, "observed": observed, "restored": X.value}
errors = {name: np.sqrt(np.mean((picture - original) ** 2)) for name, picture in pictures.items()}
for axes, (name, picture) in zip(panels, pictures.items(), strict=True):
    axes.imshow(picture, cmap="gray", vmin=0, vmax=1)
    axes.set(title=name, xticks=[], yticks=[])
print(f"RMS error: {errors['observed']:.3f} observed, {errors['restored']:.3f} restored")
figure.savefig(sys.argv[1] if sys.argv[1:] else "tv_deblurring.png", dpi=80)
