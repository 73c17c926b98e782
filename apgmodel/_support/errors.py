"""The exceptions and warnings that the package raises of its own."""


class DCPError(Exception):
    """The model is not convex, or its convexity could not be certified."""


class DGPError(Exception):
    """The model breaks the rules of geometric programs."""


class DQCPError(Exception):
    """The model breaks the rules of quasiconvex programs."""


class DPPError(Exception):
    """For scripts that catch it. It is never raised, since Parameters may enter in any way."""


class SolverError(Exception):
    """The solve could not go on."""


class ParameterError(Exception):
    """A Parameter has no value."""


class ConvergenceWarning(UserWarning):
    """The solve ended short of a certified optimum, or the optimum may not be attained."""
