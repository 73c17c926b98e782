"""The functions that models are written with."""

from ..expressions import hooks
from .affine import (
    bmat,
    broadcast_to,
    concatenate,
    conj,
    conv,
    convolve,
    cumsum,
    deep_flatten,
    diag,
    diff,
    einsum,
    hermitian_wrap,
    hstack,
    imag,
    kron,
    matmul,
    mean,
    moveaxis,
    multiply,
    nsd_wrap,
    outer,
    partial_trace,
    partial_transpose,
    permute_dims,
    promote,
    psd_wrap,
    real,
    reshape,
    scalar_product,
    skew_symmetric_wrap,
    squeeze,
    stack,
    sum,
    swapaxes,
    symmetric_wrap,
    trace,
    transpose,
    upper_tri,
    vdot,
    vec,
    vec_to_upper_tri,
    vstack,
)
from .custom import assume_convex, prox_function, smooth_function
from .elementwise.entr import entr
from .elementwise.exp import exp
from .elementwise.hinge import abs, neg, pos, scalene
from .elementwise.huber import huber
from .elementwise.log import log, log1p
from .elementwise.log_normcdf import log_normcdf
from .elementwise.loggamma import loggamma
from .elementwise.logistic import logistic
from .elementwise.maximum import maximum, minimum
from .elementwise.power import inv_pos, power, sqrt, square
from .elementwise.relative_entropy import kl_div, rel_entr
from .elementwise.xexp import xexp
from .geometric import prod
from .matrix import (
    lambda_max,
    lambda_min,
    lambda_sum_largest,
    lambda_sum_smallest,
    log_det,
    matrix_frac,
    normNuc,
    sigma_max,
    tr_inv,
    von_neumann_entr,
)
from .vector.cummax import cummax
from .vector.dotsort import dotsort
from .vector.inv_prod import inv_prod
from .vector.log_sum_exp import log_sum_exp
from .vector.max import max, min, ptp
from .vector.norm import mixed_norm, norm, norm2, tv
from .vector.norm1 import norm1
from .vector.norm_inf import norm_inf
from .vector.pnorm import pnorm
from .vector.power_mean import geo_mean, harmonic_mean
from .vector.quad_form import quad_form
from .vector.quad_over_lin import quad_over_lin
from .vector.spread import std, var
from .vector.sum_largest import cvar, sum_largest, sum_smallest
from .vector.sum_squares import sum_squares

__all__ = [
    "abs",
    "assume_convex",
    "bmat",
    "broadcast_to",
    "concatenate",
    "conj",
    "conv",
    "convolve",
    "cummax",
    "cumsum",
    "cvar",
    "deep_flatten",
    "diag",
    "diff",
    "dotsort",
    "einsum",
    "entr",
    "exp",
    "geo_mean",
    "harmonic_mean",
    "hermitian_wrap",
    "hstack",
    "huber",
    "imag",
    "inv_pos",
    "inv_prod",
    "kl_div",
    "kron",
    "lambda_max",
    "lambda_min",
    "lambda_sum_largest",
    "lambda_sum_smallest",
    "log",
    "log1p",
    "log_det",
    "log_normcdf",
    "log_sum_exp",
    "loggamma",
    "logistic",
    "matmul",
    "matrix_frac",
    "max",
    "maximum",
    "mean",
    "min",
    "minimum",
    "mixed_norm",
    "moveaxis",
    "multiply",
    "neg",
    "norm",
    "norm1",
    "norm2",
    "normNuc",
    "norm_inf",
    "nsd_wrap",
    "outer",
    "partial_trace",
    "partial_transpose",
    "permute_dims",
    "pnorm",
    "pos",
    "power",
    "promote",
    "prox_function",
    "psd_wrap",
    "ptp",
    "quad_form",
    "quad_over_lin",
    "real",
    "rel_entr",
    "reshape",
    "scalar_product",
    "scalene",
    "sigma_max",
    "skew_symmetric_wrap",
    "smooth_function",
    "sqrt",
    "square",
    "squeeze",
    "stack",
    "std",
    "sum",
    "sum_largest",
    "sum_smallest",
    "sum_squares",
    "swapaxes",
    "symmetric_wrap",
    "tr_inv",
    "trace",
    "transpose",
    "tv",
    "upper_tri",
    "var",
    "vdot",
    "vec",
    "vec_to_upper_tri",
    "von_neumann_entr",
    "vstack",
    "xexp",
]

_METHODS = (abs, cumsum, max, mean, min, power, prod, ptp, std, trace, var)
hooks.atoms.update({function.__name__: function for function in _METHODS})
