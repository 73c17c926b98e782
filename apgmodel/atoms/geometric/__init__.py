"""The functions of geometric programs. They have no kernels: a reduction takes their logarithms."""

from .complement import OneMinusPos, diff_pos, one_minus_pos
from .perron import EyeMinusInv, PfEigenvalue, eye_minus_inv, pf_eigenvalue, resolvent
from .products import CumProd, GMatMul, ParameterPower, Prod, cumprod, gmatmul, prod

__all__ = [
    "CumProd",
    "EyeMinusInv",
    "GMatMul",
    "OneMinusPos",
    "ParameterPower",
    "PfEigenvalue",
    "Prod",
    "cumprod",
    "diff_pos",
    "eye_minus_inv",
    "gmatmul",
    "one_minus_pos",
    "pf_eigenvalue",
    "prod",
    "resolvent",
]
