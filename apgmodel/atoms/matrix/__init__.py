"""Functions of a matrix as a whole."""

from .eigenvalues import lambda_max, lambda_min, lambda_sum_largest, lambda_sum_smallest
from .matrix_frac import matrix_frac
from .singular_values import normNuc, sigma_max
from .traces import log_det, tr_inv, von_neumann_entr

__all__ = [
    "lambda_max",
    "lambda_min",
    "lambda_sum_largest",
    "lambda_sum_smallest",
    "log_det",
    "matrix_frac",
    "normNuc",
    "sigma_max",
    "tr_inv",
    "von_neumann_entr",
]
