"""The rational function nearest to exp on [−3, 3] in the worst case, as a quasiconvex program.

The error is not convex in the coefficients, but those whose error is below any level form a convex
set. The best fit's error alternates between equal peaks.
"""

import numpy as np

import apgmodel as am

t = np.linspace(-3, 3, 201)
powers = np.vander(t, 3, increasing=True)

a, b = am.Variable(3, name="a"), am.Variable(2, name="b")
# inv_pos keeps the denominator positive, so the fit has no pole among the points.
fit = am.multiply(powers @ a, am.inv_pos(1 + powers[:, 1:] @ b))
problem = am.Problem(am.Minimize(am.norm_inf(fit - np.exp(t))))
worst = problem.solve(qcp=True)
print(f"Numerator {a.value.round(4)}, denominator {np.r_[1, b.value].round(4)}.")
print(problem.result.message)

error = fit.value - np.exp(t)
peaks = np.sign(error[np.abs(error) > 0.999 * worst])
alternations = np.count_nonzero(np.diff(peaks)) + 1
print(f"The error is at most {worst:.5f}, and reaches that with {alternations} alternating signs.")
