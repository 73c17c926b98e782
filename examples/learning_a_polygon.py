"""Trains a PyTorch layer that projects onto a polygon, from points and their noisy projections.

The layer's weights are the polygon's sides. Each step solves 128 projections in one call, and the
backward pass gives the gradient in the sides.

Usage: python learning_a_polygon.py [picture.png]
"""

import sys

import numpy as np
import torch
from matplotlib import pyplot

import apgmodel as am
from apgmodel.torch import Layer

sides, steps = 5, 80
point, normals, x = am.Parameter(2), am.Parameter((sides, 2)), am.Variable(2)
problem = am.Problem(am.Minimize(am.sum_squares(x - point)), [normals @ x <= 1])
project = Layer(problem, parameters=[point, normals], variables=[x])


def polygon(angles, distances):
    return torch.tensor(np.c_[np.cos(angles), np.sin(angles)] / np.c_[distances])


torch.manual_seed(0)
truth = polygon([0.3, 1.2, 2.7, 3.9, 5.2], [1.3, 0.7, 1.1, 0.5, 0.9])
start = polygon(np.arange(sides) * 2 * np.pi / sides, np.full(sides, 0.6))
learned = torch.nn.Parameter(start.clone())
optimizer, losses = torch.optim.Adam([learned], lr=0.05), []
for _ in range(steps):
    points = 1.5 * torch.randn(128, 2, dtype=torch.float64)
    seen = project(points, truth)[0] + 0.02 * torch.randn_like(points)
    # The points have an axis of instances, and all of them share the sides.
    (projections,) = project(points, learned)
    loss = (projections - seen).square().mean()
    optimizer.zero_grad()
    loss.backward()
    optimizer.step()
    losses.append(loss.item())
print(f"Mean squared error: {losses[0]:.4f} at first, {losses[-1]:.4f} after {steps} steps")

figure, (left, right) = pyplot.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
left.semilogy(losses)
left.axhline(0.02**2, color="0.5", linestyle=":", label="the noise")
left.set(xlabel="step", ylabel="mean squared error")
left.legend()
far = 30 * polygon(np.linspace(0, 2 * np.pi, 200), np.ones(200))
right.plot(*seen.T, ".", color="0.75", label="seen")
for label, shape, style in (
    ("start", start, ":"),
    ("truth", truth, "-"),
    ("learned", learned, "--"),
):
    right.plot(*project(far, shape.detach())[0].T, style, label=label)
right.set(aspect="equal")
right.legend(loc="center left", bbox_to_anchor=(1, 0.5))
figure.savefig(sys.argv[1] if sys.argv[1:] else "learning_a_polygon.png", dpi=80)
