"""The submodules from which scripts written for CVXPY import, such as `atoms.affine.wraps`.

Each is an alias that holds the package's public names, and the few classes and constants that CVXPY
keeps only in submodules.
"""

from __future__ import annotations

import sys
from types import FunctionType, ModuleType
from typing import Any

# Under each parent, the submodules that we have no file for. Parents come first.
_PATHS = {
    "": "constraints problems settings",
    "constraints": "cones constraint exponential nonpos power psd second_order zero",
    "problems": "objective problem",
    "expressions": "constants",
    "expressions.constants": "callback_param constant parameter",
    "atoms": (
        "condition_number cummax cumprod cvar dist_ratio dotsort eye_minus_inv gen_lambda_max "
        "geo_mean gmatmul harmonic_mean inv_prod lambda_max lambda_min lambda_sum_largest "
        "lambda_sum_smallest length log_det log_sum_exp matrix_frac max min mixed_norm norm norm1 "
        "norm_inf norm_nuc one_minus_pos perspective pf_eigenvalue pnorm prod ptp quad_form "
        "quad_over_lin quantum_cond_entr quantum_rel_entr sigma_max sign stats sum_largest "
        "sum_smallest sum_squares total_variation tr_inv von_neumann_entr atom"
    ),
    "atoms.affine": (
        "binary_operators bmat broadcast_to concatenate conj conv cumsum diag diff hstack imag "
        "kron partial_trace partial_transpose promote real reshape squeeze stack sum trace "
        "transpose upper_tri vec vstack wraps"
    ),
    "atoms.elementwise": (
        "abs ceil inv_pos kl_div log1p minimum neg pos rel_entr scalene sqrt square"
    ),
}
# The modules of ours that hold what CVXPY keeps only in submodules.
_INNER = ("expressions", "expressions.atom", "expressions.leaf", "solving.result")
_CONSTANTS = {
    **{name: name for name in ("CONSTANT", "AFFINE", "CONVEX", "CONCAVE", "UNKNOWN", "ZERO")},
    **{name: name for name in ("QUASICONVEX", "QUASICONCAVE", "QUASILINEAR")},
    **{
        f"LOG_LOG_{name}": f"LOG-LOG {name}" for name in ("CONSTANT", "AFFINE", "CONVEX", "CONCAVE")
    },
    "NONNEG": "NONNEGATIVE",
    "NONPOS": "NONPOSITIVE",
    "SOLUTION_PRESENT": ["optimal", "optimal_inaccurate", "user_limit"],
    "INFEASIBLE_OR_UNBOUNDED": "infeasible_or_unbounded",
    "INF_OR_UNB": [
        "infeasible",
        "infeasible_inaccurate",
        "unbounded",
        "unbounded_inaccurate",
        "infeasible_or_unbounded",
    ],
    "INACCURATE": [
        "optimal_inaccurate",
        "infeasible_inaccurate",
        "unbounded_inaccurate",
        "user_limit",
    ],
    "ERROR": ["solver_error"],
}


def add_cvxpy_paths(package: str) -> None:
    public = vars(sys.modules[package])
    exported = {"__all__", *public["__all__"]}

    def find(name: str) -> Any:
        if name in exported:
            return public[name]
        for inner in _INNER:
            if isinstance(found := vars(sys.modules[f"{package}.{inner}"]).get(name), type):
                return found
        raise AttributeError(f"{package} has no {name}.")

    for parent_path, names in _PATHS.items():
        parent = sys.modules[f"{package}.{parent_path}".rstrip(".")]
        for name in names.split():
            alias = ModuleType(f"{parent.__name__}.{name}")
            vars(alias).update(__getattr__=find, __path__=[])
            # Python takes a module from here without binding it in its parent, where a function
            # of the same name must stay.
            sys.modules[alias.__name__] = alias
            is_atom = parent_path == "atoms" and name in exported
            bound = vars(parent).setdefault(name, public[name] if is_atom else alias)
            if isinstance(bound, FunctionType):
                # It stands where CVXPY has a module, as in `atoms.affine.hstack.hstack`.
                setattr(bound, name, bound)
    vars(public["atoms"])["__getattr__"] = find
    vars(sys.modules[f"{package}.settings"]).update(_CONSTANTS)
