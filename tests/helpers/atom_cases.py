"""One row for each public atom. Every property test is driven from this table."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
import scipy.special

from apgmodel import atoms
from apgmodel.expressions import Variable
from apgmodel.expressions.atom import Atom

_rng = np.random.default_rng(7)
A = _rng.standard_normal((2, 3))
FACTOR = _rng.standard_normal((5, 3))
SINGULAR = FACTOR @ FACTOR.T
DEFINITE = SINGULAR + np.eye(5)
INDEFINITE = SINGULAR - np.eye(5)
CHAIN = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(60, 60), format="csr")
WEIGHTS = np.array([0.5, 2.0, 1.0, 3.0, 0.25])
COUNTS = np.array([2.0, 0.0, 1.0, 0.0, 4.0])


@dataclass
class Arg:
    shape: tuple
    # Where its value lies, and what the variable declares.
    values: str = "any"
    attribute: str | None = None

    def draw(self, rng):
        value = rng.standard_normal(self.shape)
        if self.values == "definite":
            return value @ value.T + 0.5 * np.eye(len(value))
        return {"any": value, "positive": np.exp(value), "negative": -np.exp(value)}[self.values]


S, V, M, CUBE, SQUARE = Arg(()), Arg((5,)), Arg((3, 4)), Arg((2, 3, 4)), Arg((3, 3))
LONG = Arg((60,))
POS, POS_M, POS_S = Arg((5,), "positive"), Arg((3, 4), "positive"), Arg((), "positive")
NONNEG, NONPOS = Arg((5,), "positive", "nonneg"), Arg((5,), "negative", "nonpos")
PD = Arg((3, 3), "definite", "symmetric")


@dataclass
class Case:
    # Takes the module, ours or CVXPY, and one variable for each Arg.
    build: Callable
    args: tuple
    # Where we differ from CVXPY on purpose: the value in NumPy, the curvature and the sign.
    differs: tuple | None = None
    name: str = ""

    def values(self, seed=0):
        rng = np.random.default_rng(seed)
        return [arg.draw(rng) for arg in self.args]

    def variables(self, variable=Variable, seed=0):
        made = [variable(a.shape, **{a.attribute: True} if a.attribute else {}) for a in self.args]
        for each, value in zip(made, self.values(seed), strict=True):
            each.value = value
        return made

    def expression(self, seed=0):
        return self.build(atoms, *self.variables(seed=seed))


CASES = {}


def spelled(name, build, *args, differs=None):
    rows = CASES.setdefault(name, [])
    rows.append(Case(build, args, differs, f"{name}-{len(rows)}"))


def row(name, *given, differs=None, **options):
    """The atom called on `given`, in which each Arg stands for a variable."""

    def build(m, *variables):
        waiting = iter(variables)
        return getattr(m, name)(
            *(next(waiting) if isinstance(g, Arg) else g for g in given), **options
        )

    spelled(name, build, *(g for g in given if isinstance(g, Arg)), differs=differs)


def reduction(name, *given, matrix=M, vector=V):
    row(name, vector, *given)
    row(name, matrix, *given, axis=0)
    row(name, matrix, *given, axis=1, keepdims=True)


# Affine
for name in ("sum", "mean"):
    reduction(name)
    row(name, CUBE, axis=(0, 2))
row("broadcast_to", V, (2, 5))
row("einsum", "ij,jk->ki", A, M)
row("convolve", WEIGHTS[:3], V)
row("cumsum", M, axis=1)
row("diag", V)
row("diag", SQUARE, k=1)
row("diff", M, k=2, axis=1)
row("kron", A, M)
row("matmul", A, M)
row("multiply", WEIGHTS, V)
row("outer", WEIGHTS[:2], V)
for name in ("psd_wrap", "symmetric_wrap", "hermitian_wrap", "skew_symmetric_wrap"):
    row(name, PD)
row("nsd_wrap", PD, differs=(np.array, "AFFINE", "UNKNOWN"))
row("imag", M, differs=(np.zeros_like, "CONSTANT", "ZERO"))
for name in ("conj", "real", "deep_flatten"):
    row(name, M)
for name in ("partial_trace", "partial_transpose"):
    row(name, Arg((6, 6)), (2, 3), 1)
row("conv", WEIGHTS, V, differs=(lambda x: np.convolve(WEIGHTS, x), "AFFINE", "UNKNOWN"))
row("moveaxis", CUBE, [0], [2])
row("permute_dims", CUBE, [1, 2, 0])
row("promote", S, (2, 3))
row("swapaxes", CUBE, 0, 2)
row("vec_to_upper_tri", Arg((6,)))
row("reshape", M, (2, 6), order="F")
row("scalar_product", WEIGHTS, V)
row("squeeze", Arg((1, 4, 1)))
row("trace", SQUARE)
row("transpose", M)
row("upper_tri", SQUARE)
row("vdot", WEIGHTS, V)
row("vec", M, order="F")
spelled("bmat", lambda m, X, Y: m.bmat([[X, Y], [Y, X]]), M, SQUARE)
spelled("concatenate", lambda m, X, Y: m.concatenate([X, Y], axis=1), M, SQUARE)
spelled("hstack", lambda m, x, t: m.hstack([x, t]), V, S)
spelled("stack", lambda m, x, y: m.stack([x, y], axis=1), V, V)
spelled("vstack", lambda m, x, y: m.vstack([x, y]), V, V)

# Elementwise
for name in ("abs", "pos", "neg", "square", "exp", "logistic", "huber"):
    for arg in (S, M, NONNEG, NONPOS):
        row(name, arg)
for name in ("sqrt", "log", "log1p", "entr", "inv_pos"):
    for arg in (POS_M, NONNEG):
        row(name, arg)
row("huber", V, 0.4)
row("xexp", NONNEG)
row("xexp", V)
row("scalene", V, 0.3, 0.7)
row("scalene", V, WEIGHTS, 1, differs=(lambda x: np.fmax(WEIGHTS * x, -x), "CONVEX", "NONNEGATIVE"))
row("log_normcdf", V, differs=(scipy.special.log_ndtr, "CONCAVE", "NONPOSITIVE"))
row("loggamma", POS, differs=(scipy.special.gammaln, "CONVEX", "UNKNOWN"))
for p in (0, 1, 2, 4):
    row("power", V, p)
for p in (-2, -0.5, 0.25, 1.25, 1.5, 2.5, 4.75):
    row("power", POS, p)
row("power", NONNEG, 1.5)
row("power", NONNEG, 3, differs=(lambda x: x**3, "CONVEX", "NONNEGATIVE"))
row("power", V, 6, differs=(lambda x: x**6, "CONVEX", "NONNEGATIVE"))
row("power", V, 3, differs=(lambda x: x**3, "UNKNOWN", "UNKNOWN"))
row("power", NONPOS, 3, differs=(lambda x: x**3, "CONCAVE", "NONPOSITIVE"))
for name in ("kl_div", "rel_entr"):
    row(name, POS, POS)
    row(name, POS, POS_S)
    row(name, POS, WEIGHTS)
    row(name, WEIGHTS, POS)
    row(name, COUNTS, POS)
for name in ("maximum", "minimum"):
    row(name, V, 0)
    row(name, WEIGHTS - 1, V)
    row(name, V, NONNEG)
    row(name, V, NONPOS, S)
spelled("maximum", lambda m, x, y: m.maximum(m.square(x), m.exp(y)), V, V)

# An even function of a magnitude
for p in (1.25, 1.5, 2, 3, 6):
    spelled("power", lambda m, x, p=p: m.power(m.abs(x), p), V)
    spelled("power", lambda m, x, p=p: m.power(m.pos(x), p), V)
    spelled("power", lambda m, X, p=p: m.power(m.norm(X, 2, axis=0), p), M)
spelled("power", lambda m, x: m.power(m.pnorm(x, 3), 3), V)
spelled("power", lambda m, x: m.power(m.sum_squares(x), 1.5), V)
spelled("square", lambda m, x: m.square(m.minimum(x, 0)), V)
spelled("huber", lambda m, x: m.huber(m.neg(x), 0.5), V)
spelled("huber", lambda m, X: m.huber(m.norm(X, 2, axis=1), 1.5), M)
spelled("sum_squares", lambda m, x: m.sum_squares(m.pos(x)), V)
spelled("sum_squares", lambda m, X: m.sum_squares(m.norm(X, 2, axis=1)), M)
spelled("sum_squares", lambda m, x: m.sum_squares(m.multiply(WEIGHTS, m.maximum(x, 0))), V)
spelled("square", lambda m, x: m.square(m.norm(x) / 3), V)
spelled("huber", lambda m, x: m.huber(2 * m.norm(x)), V)
spelled("max", lambda m, x: m.max(m.abs(x)), V)
spelled("norm1", lambda m, x: m.norm1(m.square(x)), V)
spelled("norm2", lambda m, x: m.norm2(m.abs(x)), V)
spelled("sum_largest", lambda m, x: m.sum_largest(m.abs(x), 2), V)

# Vector
for name in ("max", "min", "ptp", "log_sum_exp", "norm1", "norm_inf", "sum_squares", "std", "var"):
    reduction(name)
    row(name, NONNEG)
for name in ("max", "min", "log_sum_exp", "sum_squares"):
    row(name, CUBE, axis=(0, 2))
for name in ("sum_largest", "sum_smallest"):
    reduction(name, 2)
    for k in (1, 2.5, 5):
        row(name, NONPOS, k)
for p in (1, 2, "inf"):
    reduction("norm", p)
for p in (1, 2, np.inf, "fro", "nuc"):
    row("norm", M, p)
for p in (1.25, 1.5, 3, 8):
    row("pnorm", V, p)
for p in (-2, 0.5):
    row("pnorm", POS, p)
row("pnorm", M, 3)
row("norm", S)
row("norm2", V)
row("norm2", M, axis=1)
row("mixed_norm", M)
row("mixed_norm", M, "inf", 2)
row("std", V, ddof=1)
row("cummax", V)
row("cummax", M, axis=1)
row("cvar", V, 0.5)
row("dotsort", V, np.array([2.0, -1.0, 0.5]))
row("dotsort", NONNEG, WEIGHTS)
reduction("geo_mean", matrix=POS_M, vector=POS)
row("geo_mean", POS, COUNTS)
row("geo_mean", POS_M, [1, 2, 1], axis=0)
row("harmonic_mean", POS)
row("inv_prod", POS)
row("tv", V)
row("tv", M)
row("tv", M, M)
row("quad_over_lin", V, POS_S)
row("quad_over_lin", M, POS_S, axis=1)
row("quad_over_lin", V, 2.0)
for P in (DEFINITE, SINGULAR, -SINGULAR, INDEFINITE, sp.csc_matrix(DEFINITE)):
    row("quad_form", V, P)
row("quad_form", Arg((5, 1)), DEFINITE, assume_PSD=True)
row("quad_form", LONG, CHAIN)
row("quad_form", LONG, CHAIN.toarray())
row("quad_form", LONG, np.diag(np.arange(60.0)))
row("quad_form", LONG, -sp.eye_array(60))
row("quad_form", WEIGHTS[:3], PD)
spelled("quad_form", lambda m, x: m.quad_form(m.exp(x), np.eye(5) + 1), V)

# Matrix
for name in ("lambda_max", "lambda_min", "log_det", "tr_inv", "von_neumann_entr"):
    row(name, PD)
for name in ("lambda_sum_largest", "lambda_sum_smallest"):
    row(name, PD, 2)
for name in ("normNuc", "sigma_max"):
    row(name, M)
row("matrix_frac", Arg((3, 2)), PD)
row("matrix_frac", V, DEFINITE)


# The user's own
def log_cosh(u):
    return np.logaddexp(u, -u).sum()


def length(u):
    return np.linalg.norm(u)


def shrink(v, step):
    return v * (1 - step / max(length(v), step))


def quadratic(x, y):
    return x * x + x * y + y * y


spelled(
    "smooth_function",
    lambda m, X: m.smooth_function(log_cosh, np.tanh)(X),
    M,
    differs=(log_cosh, "CONVEX", "UNKNOWN"),
)
spelled(
    "prox_function",
    lambda m, X: m.prox_function(length, shrink)(X),
    M,
    differs=(length, "CONVEX", "UNKNOWN"),
)
spelled(
    "assume_convex",
    lambda m, x, y: m.assume_convex(quadratic(x, y)),
    S,
    S,
    differs=(quadratic, "CONVEX", "UNKNOWN"),
)

ALL_CASES = [case for rows in CASES.values() for case in rows]


def nonlinear_atoms(expr):
    """Each atom that lowering meets in the expression, with its expansion or None."""
    waiting = [expr]
    while waiting:
        expr = waiting.pop()
        if expr.dcp_curvature.name in ("CONSTANT", "AFFINE"):
            continue
        expansion = expr.expand() if isinstance(expr, Atom) else None
        if isinstance(expr, Atom):
            yield expr, expansion
        waiting += expr.args if expansion is None else [expansion]


def kernels_of(expr):
    return [atom.kernel() for atom, expansion in nonlinear_atoms(expr) if expansion is None]
