"""The names that scripts pass as `solver=`. Whichever is given, our own engine solves."""

APGMODEL = "APGMODEL"
CBC = "CBC"
CLARABEL = "CLARABEL"
COPT = "COPT"
COSMO = "COSMO"
CPLEX = "CPLEX"
CUCLARABEL = "CUCLARABEL"
CUOPT = "CUOPT"
CVXOPT = "CVXOPT"
DAQP = "DAQP"
DIFFCP = "DIFFCP"
ECOS = "ECOS"
ECOS_BB = "ECOS_BB"
GLOP = "GLOP"
GLPK = "GLPK"
GLPK_MI = "GLPK_MI"
GUROBI = "GUROBI"
HIGHS = "HIGHS"
IPOPT = "IPOPT"
KNITRO = "KNITRO"
MOREAU = "MOREAU"
MOSEK = "MOSEK"
MPAX = "MPAX"
NAG = "NAG"
OSQP = "OSQP"
PDCS = "PDCS"
PDLP = "PDLP"
PIQP = "PIQP"
PROXQP = "PROXQP"
QOCO = "QOCO"
QPALM = "QPALM"
SCIP = "SCIP"
SCIPY = "SCIPY"
SCS = "SCS"
SDPA = "SDPA"
UNO = "UNO"
XPRESS = "XPRESS"

OTHER_SOLVERS = frozenset(name for name in dir() if name.isupper()) - {APGMODEL}

# The values of options that are accepted and ignored.
COO_CANON_BACKEND = "COO"
CPP_CANON_BACKEND = "CPP"
RUST_CANON_BACKEND = "RUST"
SCIPY_CANON_BACKEND = "SCIPY"
ROBUST_KKTSOLVER = "robust"


def installed_solvers() -> list[str]:
    """Our engine's name, and those that scripts expect of every CVXPY install.

    Returns:
        The names. Each leads to our engine, as do the other solvers' names.
    """
    return [APGMODEL, CLARABEL, HIGHS, OSQP, SCIPY, SCS]
