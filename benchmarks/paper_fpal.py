"""FPAL: the outer loop of Algorithm 5, with a fixed inner step 1/Lₖ from a global bound.

The paper does not print its bound. The subproblem's generalized Hessian is at most

    A + Σ (λᵢ + ρgᵢ)₊ Bᵢ + ρ Σ ∇gᵢ∇gᵢᵀ + I/ρ,

and on the box gᵢ ≤ Gᵢ = n‖Bᵢ‖/2 + ‖cᵢ‖₁ + dᵢ and ‖∇gᵢ‖ ≤ Sᵢ = √n‖Bᵢ‖ + ‖cᵢ‖, so we take

    Lₖ = ‖A‖ + Σ (λᵢ + ρGᵢ)₊ ‖Bᵢ‖ + ρ Σ Sᵢ² + 1/ρ.
"""

import math

import numpy as np

from apgmodel.engine.paper.momentum import coefficients


def lipschitz_bound(qcqp, lam, rho):
    n = len(qcqp.b)
    heights = n * qcqp.B_norms / 2 + np.abs(qcqp.c).sum(axis=1) + qcqp.d
    slopes = math.sqrt(n) * qcqp.B_norms + np.linalg.norm(qcqp.c, axis=1)
    weights = np.maximum(lam + rho * heights, 0)
    return qcqp.A_norm + weights @ qcqp.B_norms + rho * slopes @ slopes + 1 / rho


def fpal(oracles, qcqp, settings):
    """Yields (x, λ) at each check of the residual, which is every M iterations."""
    x, lam = np.zeros(oracles.size), np.zeros(len(qcqp.d))
    rho, eta = settings.rho0, settings.eta0
    while True:
        gamma = 1 / lipschitz_bound(qcqp, lam, rho)
        for point, multipliers, residual in _subproblem(oracles, x, lam, rho, gamma, settings):
            yield point, multipliers
            if residual <= eta:
                break
        x, lam, rho, eta = point, multipliers, rho * settings.zeta, eta * settings.sigma


def _subproblem(oracles, center, lam, rho, gamma, settings):
    def gradient(x):
        multipliers = oracles.project_dual(lam + rho * oracles.g(x), rho)
        return oracles.grad_f(x) + oracles.grad_g(x, multipliers) + (x - center) / rho, multipliers

    x, z, alpha = center, center, settings.alpha0
    while True:
        for _ in range(settings.M):
            alpha, beta, share = coefficients(gamma, gamma, alpha, 1 / rho)
            y, step = x + share * (z - x), gamma / alpha
            z = oracles.prox_P(z + beta * (y - z) - step * gradient(y)[0], step)
            x = x + alpha * (z - x)
        forward = x - gamma * gradient(x)[0]
        point = oracles.prox_P(forward, gamma)
        slope, multipliers = gradient(point)
        yield point, multipliers, np.linalg.norm((forward - point) / gamma + slope)
