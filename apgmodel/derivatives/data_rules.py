"""Derivatives in the data that a kernel or a cone is made from, such as quad_form's matrix."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..atoms.elementwise.arguments import current_value
from ..atoms.elementwise.huber import Huber
from ..atoms.vector.dotsort import Dotsort
from ..atoms.vector.quad_form import QuadForm
from ..expressions import ConeConstraint
from ..expressions.cone_constraints import PowConeND
from ..numerics.operators.base import Array
from .affine_rules import numbered
from .atom_rules import AtomAt
from .tape import Link, Products, Triplets


class DataLinks(NamedTuple):
    """From a change of the data to that of the value, and of the slopes in the (d, k) argument."""

    value: Link
    slopes: Link


def atom_data_links(at: AtomAt) -> DataLinks:
    atom = at.atom
    if isinstance(atom, QuadForm):
        return _quadratic_form(at.argument.ravel())
    if isinstance(atom, Dotsort):
        return _dotsort(at.argument.ravel(), current_value(atom.data[0]).ravel())
    if isinstance(getattr(atom, "outer", atom), Huber):
        return _huber(at)
    raise NotImplementedError(
        f"the derivative of {atom} in {', '.join(map(str, atom.data))} is not available. Make that "
        "a constant."
    )


def _quadratic_form(u: Array) -> DataLinks:
    n = len(u)
    return DataLinks(
        Products((1, n * n), lambda dP: u @ dP.reshape(n, n) @ u, lambda y: np.outer(y * u, u)),
        Products(
            (n, n * n),
            lambda dP: dP.reshape(n, n) @ u + u @ dP.reshape(n, n),
            lambda y: np.outer(y, u) + np.outer(u, y),
        ),
    )


def _dotsort(u: Array, weights: Array) -> DataLinks:
    """Tied entries of u move together, so any order of them will do."""
    own = np.arange(len(weights))
    ranks = np.pad(weights, (0, len(u) - len(weights))).argsort().argsort()[own]
    partners = u.argsort()[ranks]
    return DataLinks(
        Triplets.of((1, len(own)), 0, own, u[partners]), Triplets((len(u), len(own)), partners, own)
    )


def _huber(at: AtomAt) -> DataLinks:
    """Euler's identity: Huber's loss, also of a norm, is homogeneous of degree 2 in (u, M)."""
    u, kernel = at.argument, at.kernel
    threshold = current_value(at.atom.data[0]).item() or np.inf
    values, slopes = kernel.value_and_gradient(u)
    changes = 2 * values - (u * slopes).sum(axis=0), slopes - kernel.hessian(u, 1.0).apply(u)
    return DataLinks(
        *(Triplets.of((c.size, 1), numbered(c.shape), 0, c / threshold) for c in changes)
    )


def power_cone_links(cone: ConeConstraint, u: Array, multipliers: Array) -> tuple[Link, Link]:
    """From a change of the exponents to that of the (d, k) rows, and of the cost on them.

    With the exponents changed by δ, the cone holds (w, z) if the old one holds (w, z·∏ wᵢ^−δᵢ).
    """
    alpha, (d, k) = cone.data[0], u.shape
    if isinstance(cone, PowConeND):
        cols, signs = cone.layout(numbered(alpha.shape), np.zeros(k, int))[:-1], np.ones((1, 1))
    else:
        cols, signs = np.arange(alpha.size), np.array([[1.0], [-1.0]])
    w, z, rows = np.where(u[:-1] > 0, u[:-1], 1.0), u[-1], numbered((d, k))
    shape, logs = (d * k, alpha.size), -signs * np.log(w)
    targets = np.array([rows[:-1], np.broadcast_to(rows[-1], w.shape)])
    costs = multipliers[-1] * np.array([-signs * z / w, logs])
    return Triplets.of(shape, rows[-1], cols, z * logs), Triplets.of(shape, targets, cols, costs)
