"""All that imports CVXPY.

`inbound` and `outbound` walk a problem once, with one rule for each kind of node. `solve_method` is
what `register` installs, and `checking` runs a cross-check with the measures of `evaluator`.
"""
