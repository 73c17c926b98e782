"""Prints the growth in 1/ε that the paper predicts beside measured gradient counts, as Markdown.

The predictions are upper bounds for the worst case, and most problems are far easier. These are
made hard: they have curvature at every scale down to 1e-16, so that no ε reaches an easy regime.
"""

import argparse
import math

import numpy as np

from apgmodel.engine import Settings, certified_apg, proximal_al, proximal_point

# ζ and σ are those of the paper's experiments.
SETTINGS = Settings(rho0=2, eta0=1, zeta=2, sigma=0.4, step_rule="carry")
SCALES = np.logspace(0, -8, 33)
ORIGIN = np.zeros_like(SCALES)
OPTIONS = {"settings": SETTINGS, "max_iter": None}


def quadratic(curvatures):
    """f and ∇f of ½ Σ curvaturesᵢ (xᵢ − 1)²."""
    return (lambda x: curvatures @ (x - 1) ** 2 / 2), (lambda x: curvatures * (x - 1))


def equalities(rows, target):
    """The constraints rowsᵢ (xᵢ − targetᵢ) = 0."""
    return {
        "g": lambda x: rows * (x - target),
        "grad_g": lambda x, lam: rows * lam,
        "project_dual": lambda v: v,
    }


def strongly_convex(tol):
    return certified_apg(*quadratic(SCALES**2 + 1e-3), ORIGIN, mu=1e-3, tol=tol, **OPTIONS)


def convex(tol):
    return proximal_point(*quadratic(SCALES**2), ORIGIN, tol=tol, **OPTIONS)


def strongly_convex_constrained(tol):
    objective, constraints = quadratic(np.ones_like(SCALES)), equalities(SCALES, 1 + SCALES)
    return proximal_al(*objective, ORIGIN, mu=1.0, tol=tol, **constraints, **OPTIONS)


def convex_constrained(tol):
    constraints = equalities(SCALES * (np.arange(SCALES.size) % 2 == 0), 1.0)
    return proximal_al(*quadratic(SCALES**2), ORIGIN, tol=tol, **constraints, **OPTIONS)


# The title, the solve, the predicted growth, its power of 1/ε, and the digits asked for.
CASES = [
    ("Algorithm 2, μ > 0", strongly_convex, "log(1/ε)", 0.0, range(2, 13, 2)),
    ("Algorithm 4, μ = 0", convex, "ε^(−1/2) log(1/ε)", 0.5, range(2, 8)),
    ("Algorithm 5, μ > 0", strongly_convex_constrained, "ε^(−1/2) log(1/ε)", 0.5, range(2, 7)),
    ("Algorithm 5, μ = 0", convex_constrained, "ε^(−1) log(1/ε)", 1.0, range(1, 5)),
]


def report(title, solve, formula, power, digits):
    tolerances = [10.0**-digit for digit in digits]
    counts = []
    for tol in tolerances:
        result = solve(tol)
        if result.status != "optimal":
            raise SystemExit(f"{title} stopped at ε = {tol:g} on its limit: {result.limit}.")
        counts.append(result.gradient_evaluations)
    growth = np.array([tol**-power * math.log(1 / tol) for tol in tolerances])
    predicted = counts[-1] * growth / growth[-1]
    slope = np.polyfit(-np.log(tolerances), np.log(counts / -np.log(tolerances)), 1)[0]
    rows = zip(tolerances, counts, predicted, strict=True)
    return "\n".join(
        [
            f"### {title}\n",
            f"| ε | Gradients | {formula}, scaled to the last row |",
            "| ---: | ---: | ---: |",
            *(f"| {tol:.0e} | {count:,} | {bound:,.0f} |" for tol, count, bound in rows),
            f"\nFitting ε^(−p) log(1/ε) gives p = {slope:.2f}. The bound has p = {power:g}.\n",
        ]
    )


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="only the three largest ε")
    rows = 3 if parser.parse_args(arguments).quick else None
    for *case, digits in CASES:
        print(report(*case, digits[:rows]), flush=True)


if __name__ == "__main__":
    main()
