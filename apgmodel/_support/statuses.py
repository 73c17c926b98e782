"""The values of `problem.status`, under CVXPY's names."""

OPTIMAL = "optimal"
OPTIMAL_INACCURATE = "optimal_inaccurate"
INFEASIBLE = "infeasible"
UNBOUNDED = "unbounded"
USER_LIMIT = "user_limit"
# Only in the results of `sweep`, where a solve that raises must not lose the others.
SOLVER_ERROR = "solver_error"
# For scripts that compare with them. A solve that cannot prove its verdict ends in "user_limit".
INFEASIBLE_INACCURATE = "infeasible_inaccurate"
UNBOUNDED_INACCURATE = "unbounded_inaccurate"
