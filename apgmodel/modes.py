"""The names that CVXPY's other modes and its solver choices add to the package."""

__all__: list[str] = []
