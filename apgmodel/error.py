"""The exceptions, where scripts written for CVXPY look for them."""

from ._support.errors import DCPError, DGPError, DPPError, DQCPError, ParameterError, SolverError

__all__ = ["DCPError", "DGPError", "DPPError", "DQCPError", "ParameterError", "SolverError"]
