"""What to say when a script asks for a name of CVXPY's that we do not have."""

from __future__ import annotations

_SOLVERS = (
    "CBC CLARABEL COPT COSMO CPLEX CUCLARABEL CUOPT CVXOPT DAQP DIFFCP ECOS ECOS_BB GLOP GLPK "
    "GLPK_MI GUROBI HIGHS IPOPT KNITRO MOREAU MOSEK MPAX NAG OSQP PDCS PDLP PIQP PROXQP QOCO QPALM "
    "SCIP SCIPY SCS SDPA UNO XPRESS installed_solvers"
)
_REASONS = {
    _SOLVERS: (
        "it has its own engine, so drop solver= from solve(). To compare with one of CVXPY's "
        'solvers, call problem.cross_check(solver="CLARABEL")'
    ),
    "prod cumprod gmatmul one_minus_pos diff_pos eye_minus_inv pf_eigenvalue resolvent DGPError": (
        "it does not take geometric programs (DGP). Substitute x = exp(u) and use log_sum_exp, or "
        "maximize geo_mean in place of a product"
    ),
    "ceil floor sign length dist_ratio gen_lambda_max condition_number": (
        "it does not take quasiconvex programs (DQCP). Bisect on a Parameter instead"
    ),
    "FiniteSet": "it does not take integer or other discrete variables. Relax the set to bounds",
    "einsum": "write the contraction with @, multiply and sum",
    "perspective suppfunc quantum_rel_entr quantum_cond_entr RelEntrConeQuad OpRelEntrConeQuad": (
        "build that model in CVXPY, and solve it with method='apgmodel' after "
        "apgmodel.interop.register()"
    ),
    "INFEASIBLE_INACCURATE UNBOUNDED_INACCURATE": (
        "its statuses are OPTIMAL, OPTIMAL_INACCURATE, INFEASIBLE, UNBOUNDED and USER_LIMIT"
    ),
}


def missing(name: str) -> AttributeError:
    for names, reason in _REASONS.items():
        if name in names.split():
            return AttributeError(f"apgmodel has no {name}: {reason}.")
    return AttributeError(f"module 'apgmodel' has no attribute {name!r}")
