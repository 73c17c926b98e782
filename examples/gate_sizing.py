"""Sizes the gates of a digital circuit for the least delay within an area, as a geometric program.

A larger gate drives its load faster, but is itself a larger load for the gates before it.
"""

import numpy as np

import apgmodel as am

# Gate i drives gate j where fan_out[i, j] is 1. Gates 5 and 6 drive the outputs.
fan_out = np.zeros((7, 7))
fan_out[[0, 1, 1, 2, 2, 3, 3, 4], [3, 3, 4, 4, 6, 5, 6, 6]] = 1
output_load = np.array([0, 0, 0, 0, 0, 10, 10])
paths = [[0, 3, 5], [0, 3, 6], [1, 3, 5], [1, 3, 6], [1, 4, 6], [2, 4, 6], [2, 6]]

size = am.Variable(7, pos=True, bounds=[1, None], name="size")
most_area = am.Parameter(pos=True, value=25.0)
delay = (fan_out @ (1 + size) + output_load) / size
area = am.sum(size) <= most_area
problem = am.Problem(am.Minimize(am.maximum(*(am.sum(delay[path]) for path in paths))), [area])
best = problem.solve(gp=True)
print(f"Delay {best:.3f}, with the sizes {size.value.round(2)}.")

# A geometric program's dual value is an elasticity: percent gained for each percent allowed.
elasticity = float(area.dual_value)
most_area.value = 25.25
gain = 100 * (1 - problem.solve(gp=True) / best)
print(f"1% more area should save {elasticity:.3f}% of the delay, and saves {gain:.3f}%.")
