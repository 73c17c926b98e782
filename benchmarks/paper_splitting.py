"""FRBS and MFBS on the KKT conditions 0 ∈ F(z) + N(z), for problems with P = 0.

Here z = (x, λ), F(z) = (∇f(x) + ∇g(x)λ, −g(x)), and N is the normal cone of λ ∈ K*.
Both methods start at zero, have the paper's parameters, and yield (x, λ) now and then.
"""

from itertools import count

import numpy as np
from numpy.linalg import norm

# Testing every iterate would double the running time, to save under 1% of the gradients.
YIELD_EVERY = 100


class Inclusion:
    def __init__(self, oracles):
        self.oracles, self.n = oracles, oracles.size
        self.origin = np.zeros(self.n + len(oracles.g(np.zeros(self.n))))

    def split(self, z):
        return z[: self.n], z[self.n :]

    def operator(self, z):
        (x, lam), oracles = self.split(z), self.oracles
        return np.concatenate([oracles.grad_f(x) + oracles.grad_g(x, lam), -oracles.g(x)])

    def project(self, z):
        x, lam = self.split(z)
        return np.concatenate([x, self.oracles.project_dual(lam, 1.0)])


def frbs(oracles, lambda0=0.1, delta=0.5, sigma=0.9):
    """Forward-reflected-backward splitting. Each search starts at the last step."""
    inclusion = Inclusion(oracles)
    z, step = inclusion.origin, lambda0
    value = last_value = inclusion.operator(z)
    for iteration in count(1):
        reflected = z - step * (value - last_value)
        while True:
            trial = inclusion.project(reflected - step * value)
            trial_value = inclusion.operator(trial)
            if step * norm(trial_value - value) <= delta / 2 * norm(trial - z):
                break
            step *= sigma
        z, value, last_value = trial, trial_value, value
        if iteration % YIELD_EVERY == 0:
            yield inclusion.split(z)


def mfbs(oracles, restart=False, sigma=0.1, theta=0.5, beta=0.9):
    """Tseng's modified forward-backward splitting. Each search starts at σ, or at the last step."""
    inclusion = Inclusion(oracles)
    z, step = inclusion.origin, sigma
    for iteration in count(1):
        value = inclusion.operator(z)
        if restart:
            step = sigma
        while True:
            trial = inclusion.project(z - step * value)
            change = inclusion.operator(trial) - value
            if step * norm(change) <= theta * norm(trial - z):
                break
            step *= beta
        z = inclusion.project(trial - step * change)
        if iteration % YIELD_EVERY == 0:
            yield inclusion.split(z)
