"""A gradient or a subgradient of each atom that is a function of the columns of its layout.

Each rule takes the (d, k) layout and returns an array of that shape, or None outside the domain. At
a kink it chooses as CVXPY does: zero for abs and the norms, and the first of tied entries.
"""

from __future__ import annotations

from functools import singledispatch

import numpy as np

from ...expressions.atom import Atom
from ...expressions.traits import CONCAVE
from ...numerics.operators.base import Array
from ..elementwise.arguments import current_value
from ..elementwise.hinge import Hinge
from ..elementwise.maximum import Maximum, Minimum
from ..elementwise.power import Power
from ..geometric.complement import OneMinusPos
from ..geometric.products import Prod
from ..matrix.eigenvalues import LargestEigenvalues
from ..matrix.singular_values import SingularNorm, SpectralNorm
from ..quasiconvex.steps import StepFunction
from ..vector.dotsort import Dotsort
from ..vector.max import Max
from ..vector.norm1 import Norm1
from ..vector.norm2 import Norm2
from ..vector.norm_inf import NormInf
from ..vector.pnorm import PNorm, p_lengths
from ..vector.sum_largest import SumLargest

# The step of the prox that gives a subgradient, relative to the point. The error is about the
# larger of this and 1e-16 over it.
PROX_STEP = 1e-8


@singledispatch
def slopes(atom: Atom, u: Array) -> Array | None:
    """By the kernel, for an atom that has no rule of its own and no expansion."""
    try:
        kernel = atom.kernel()
    except NotImplementedError:
        raise NotImplementedError(f"the gradient of {atom} is not available.") from None
    on_edge = kernel.nonnegative is not None and (u[kernel.nonnegative] <= 0).any()
    if on_edge or not np.isfinite(kernel.value(u)).all():
        return None
    if kernel.differentiable or kernel.smooth:
        found = kernel.gradient(u)
    else:
        step = PROX_STEP * (np.abs(u).max() or 1.0)
        found = (u - kernel.prox(u, step)) / step
    return -found if atom.atom_curvature is CONCAVE else found


def has_own_rule(atom: Atom) -> bool:
    return slopes.dispatch(type(atom)) is not slopes.dispatch(Atom)


def _top_weights(u: Array, count: float) -> Array:
    """Ones at the `count` largest entries of each column, and any fraction at the next."""
    ranks = np.argsort(np.argsort(-u, axis=0, kind="stable"), axis=0)
    return np.clip(count - ranks, 0.0, 1.0)


@slopes.register
def _hinge(atom: Hinge, u: Array) -> Array:
    left, right = atom.slopes
    return np.where(u > 0, right, np.where(u < 0, left, 0.0))


@slopes.register
def _power(atom: Power, u: Array) -> Array | None:
    if atom.has_restricted_base and (u <= 0 if atom.p < 1 else u < 0).any():
        return None
    return atom.p * (u if atom.is_even or atom.is_odd else np.maximum(u, 0.0)) ** (atom.p - 1)


@slopes.register(Max)
@slopes.register(Maximum)
def _largest(atom: Atom, u: Array) -> Array:
    return _top_weights(u, 1.0)


@slopes.register
def _smallest(atom: Minimum, u: Array) -> Array:
    return _top_weights(-u, 1.0)


@slopes.register
def _sum_largest(atom: SumLargest, u: Array) -> Array:
    return _top_weights(u, atom.k)


@slopes.register
def _dotsort(atom: Dotsort, u: Array) -> Array:
    weights = current_value(atom.data[0]).ravel()
    rising = np.sort(np.pad(weights, (0, len(u) - weights.size)))
    return rising[np.argsort(np.argsort(u, axis=0, kind="stable"), axis=0)]


@slopes.register
def _norm1(atom: Norm1, u: Array) -> Array:
    return np.sign(u)


@slopes.register
def _norm_inf(atom: NormInf, u: Array) -> Array:
    return np.sign(u) * _top_weights(np.abs(u), 1.0)


@slopes.register(Norm2)
@slopes.register(PNorm)
def _p_norm(atom: Norm2 | PNorm, u: Array) -> Array:
    p = atom.p if isinstance(atom, PNorm) else 2.0
    lengths = p_lengths(np.abs(u), p)
    return np.sign(u) * (np.abs(u) / np.where(lengths > 0, lengths, 1.0)) ** (p - 1)


@slopes.register
def _largest_eigenvalues(atom: LargestEigenvalues, u: Array) -> Array:
    matrices = u.T.reshape(-1, atom.n, atom.n)
    values, vectors = np.linalg.eigh(matrices + matrices.mT)
    weighted = vectors * _top_weights(values.T, atom.k).T[:, None, :]
    return (weighted @ vectors.mT).reshape(u.T.shape).T


@slopes.register
def _singular_norm(atom: SingularNorm, u: Array) -> Array:
    left, _, right = np.linalg.svd(u.reshape(atom.args[0].shape), full_matrices=False)
    used = slice(1 if isinstance(atom, SpectralNorm) else None)
    return (left[:, used] @ right[used]).reshape(u.shape)


@slopes.register
def _product(atom: Prod, u: Array) -> Array:
    """The product of the entries before each, times that of those after it."""
    ones = np.ones((1, u.shape[1]))
    before, after = (np.cumprod(np.concatenate([ones, v[:-1]]), axis=0) for v in (u, u[::-1]))
    return before * after[::-1]


@slopes.register
def _complement(atom: OneMinusPos, u: Array) -> Array:
    return -np.ones_like(u)


@slopes.register
def _step(atom: StepFunction, u: Array) -> Array:
    return np.zeros_like(u)
