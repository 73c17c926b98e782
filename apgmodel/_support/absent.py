"""CVXPY's public names that we do not have, and what to say when a script asks for one."""

from __future__ import annotations

REASONS = {
    "FiniteSet logic": "it has no discrete constraints. State them with boolean=True variables",
    "nlp": "it solves only convex, geometric and quasiconvex programs",
    "PowCone3DApprox": "it approximates no cone. Write PowCone3D",
    (
        "AddExpression GeoMean GeoMeanApprox MatrixFrac MulExpression Pnorm PnormApprox Power "
        "PowerApprox Prod QuadForm Sum Trace"
    ): "the classes of its atoms are internal. Call the function, such as sum or quad_form",
    (
        "EXP_ATOMS GP_EXP_ATOMS GP_NONPOS_ATOMS NONPOS_ATOMS POWCONE_ATOMS POWCONE_ND_ATOMS "
        "PSD_ATOMS SOC_ATOMS cvxcore interface lin_ops reductions utilities"
    ): "that is part of CVXPY's compiler. To see what ours made, call problem.explain()",
    "affine atom axis_atom elementwise errormsg norm_nuc stats total_variation": (
        "that is one of CVXPY's submodules of atoms. Every atom is in apgmodel itself"
    ),
    "version": "read apgmodel.__version__",
}


def missing(name: str) -> AttributeError:
    for names, reason in REASONS.items():
        if name in names.split():
            return AttributeError(f"apgmodel has no {name}: {reason}.")
    return AttributeError(f"module 'apgmodel' has no attribute {name!r}")
