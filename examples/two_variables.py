"""Watches one small solve: what the compiler made of it, its progress, and its path.

Usage: python two_variables.py [picture.png]
"""

import sys

import apgmodel as am

u, v = am.Variable(name="u"), am.Variable(name="v")
objective = (u - 2) ** 4 + 3 * (v - 1.5) ** 2
problem = am.Problem(am.Minimize(objective), [u**2 + v**2 <= 2, v <= 1.2])
print(problem.explain(), end="\n\n")

# A solve starts from the variables' values. With M=1 it checks, and so records, every iterate.
u.value, v.value = -1.0, -0.8
problem.solve(method="paper", tol=1e-4, settings=am.engine.Settings(M=1), verbose=True)
print(f"u = {u.value:.3f}, v = {v.value:.3f}")

problem.result.plot().savefig(sys.argv[1] if sys.argv[1:] else "two_variables.png", dpi=80)
