"""Gets a second opinion: the same model is solved by CVXPY, and one evaluator judges both answers.

Needs the `cvxpy` extra.
"""

import numpy as np

import apgmodel as am

# The distribution of most entropy on a die's faces whose mean is 4.5, with no face above 0.3.
faces = np.arange(1, 7)
p = am.Variable(6, name="p")
problem = am.Problem(am.Maximize(am.sum(am.entr(p))), [am.sum(p) == 1, faces @ p == 4.5, p <= 0.3])
problem.solve()
print("p =", p.value.round(4), end="\n\n")

report = problem.cross_check(solver="CLARABEL")
print(report)
print("agrees:", report.agrees)
