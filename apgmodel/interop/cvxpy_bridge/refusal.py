"""The error for a valid CVXPY problem of a kind that we do not solve."""

import cvxpy as cp


class UnsupportedProblem(cp.SolverError, ValueError):
    """As a SolverError, it lets a `solver_path` or a library go on to its next solver."""
