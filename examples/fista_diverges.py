"""A polynomial of degree 8 has no global Lipschitz constant, so no fixed step suits every start.

FISTA's step 1/L, with L taken near the minimizer, works from there and diverges from further out.
Algorithm 1 finds its own step, and needs the gradient to be Lipschitz only locally.

Usage: python fista_diverges.py [picture.png]
"""

import sys
from itertools import islice

import numpy as np
from matplotlib import pyplot

import apgmodel as am

x = am.Variable(2, name="x")
polynomial = (x[0] + x[1]) ** 8 + (x[0] - 2 * x[1]) ** 4 + x[0] ** 2 + x[1] ** 2 / 20
oracles = am.Problem(am.Minimize(polynomial)).compile()
f, grad_f = oracles.f, oracles.grad_f

# The least value is 0, at the origin. On the square |x| ≤ 0.5 the curvature is at most L.
L = 250.0
near, far = np.array([0.5, 0.5]), np.array([1.0, 0.8])
ITERATIONS = 300


def fista(start):
    point, ahead, t, values = start, start, 1.0, [f(start)]
    while len(values) <= ITERATIONS and values[-1] < 1e20:
        last, point = point, ahead - grad_f(ahead) / L
        last_t, t = t, (1 + np.sqrt(1 + 4 * t**2)) / 2
        ahead = point + (last_t - 1) / t * (point - last)
        values.append(f(point))
    return values


def algorithm_1(start):
    states = islice(am.engine.apg_steps(f, grad_f, start), ITERATIONS)
    return [f(start), *(f(state.x) for state in states)]


runs = {
    "FISTA from near": fista(near),
    "FISTA from far": fista(far),
    "Algorithm 1 from far": algorithm_1(far),
}
figure, axes = pyplot.subplots(figsize=(6, 3.5), layout="constrained")
for name, values in runs.items():
    print(f"{name:>20}: f = {values[-1]:.1e} after {len(values) - 1} iterations")
    axes.loglog(np.arange(len(values)) + 1, values, label=name)
axes.set(xlabel="t", ylabel="$f(x^t)$", ylim=(1e-14, 1e14))
axes.legend()
figure.savefig(sys.argv[1] if sys.argv[1:] else "fista_diverges.png", dpi=80)
