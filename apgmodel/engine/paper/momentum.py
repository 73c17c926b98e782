"""The coefficients of Algorithm 1.

γ is the step, α the momentum weight, μ the convexity parameter of f, and β = μγ/α.
"""

from __future__ import annotations

import math


def coefficients(
    gamma: float, last_gamma: float, last_alpha: float, mu: float
) -> tuple[float, float, float]:
    """Returns α, β and the share s of z in y = (1 − s)x + s z."""
    carried = last_alpha * last_alpha * (gamma / last_gamma)
    linear = carried - mu * gamma
    root = math.sqrt(linear * linear + 4 * carried)
    # Each branch is the form of the positive root that does not cancel.
    alpha = min(1.0, 2 * carried / (linear + root) if linear > 0 else (root - linear) / 2)
    beta = min(1.0, mu * gamma / alpha)
    remainder = 1 - alpha * beta
    # At γ = 1/μ the paper's formula for y is 0/0, and y = x serves.
    share = min(1.0, alpha * (1 - beta) / remainder) if remainder > 0 else 0.0
    return alpha, beta, share
