"""All that imports CVXPY.

`inbound` and `outbound` walk a problem once, with one rule for each kind of node. `dispatch` sends
CVXPY's solves to `solve_method`. `checking` runs a cross-check with the measures of `evaluator`.
"""
