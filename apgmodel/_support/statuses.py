"""The values of `problem.status`, under CVXPY's names."""

OPTIMAL = "optimal"
OPTIMAL_INACCURATE = "optimal_inaccurate"
INFEASIBLE = "infeasible"
UNBOUNDED = "unbounded"
USER_LIMIT = "user_limit"
# Only in the results of `sweep`, where a solve that raises must not lose the others.
SOLVER_ERROR = "solver_error"
# The constraints can be met as closely as one likes, but only by going infinitely far.
INFEASIBLE_INACCURATE = "infeasible_inaccurate"
# For scripts that compare with it. A solve that cannot prove a ray ends in "user_limit".
UNBOUNDED_INACCURATE = "unbounded_inaccurate"
