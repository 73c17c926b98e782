"""CVXPY's own cone form of an atom or a constraint that we lack, still in CVXPY's terms."""

from __future__ import annotations

from importlib import import_module
from inspect import signature
from math import isqrt
from types import SimpleNamespace
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.wraps import skew_symmetric_wrap, symmetric_wrap
from cvxpy.reductions.complex2real.canonicalizers import CANON_METHODS as REAL_FORMS
from cvxpy.reductions.dcp2cone.canonicalizers import CANON_METHODS

from ..._support.errors import DCPError
from .inbound_rules import class_names
from .refusal import UnsupportedProblem

# Where the quadrature forms of the relative entropy cones are, from the newest version down.
_QUADRATURE_MODULES = ("cone2cone.approx", "cone2cone.approximations")


def atom_form(node: Any) -> tuple[Any, list[Any]]:
    """An expression and constraints that can take the node's place in a DCP problem."""
    names = class_names(node)
    if "indicator" in names:
        return cp.Constant(0.0), list(node.args)
    if "partialproblem" in names:
        return node.args[0].objective.expr, list(node.args[0].constraints)
    if _has_complex_args(node):
        return _real_form(node), []
    canonicalize: Any = CANON_METHODS.get(node.__class__)
    if canonicalize is None or not node.is_dcp():
        raise DCPError(f"{node} does not follow CVXPY's DCP rules.")
    args, links = [], []
    for arg in node.args:
        args.append(arg if arg.is_affine() else cp.Variable(arg.shape))
        if args[-1] is not arg:
            links.append(args[-1] >= arg if arg.is_convex() else args[-1] <= arg)
    options = {}
    if "perspective" in names and "solver_context" in signature(canonicalize).parameters:
        # It compiles its function for some solver, whose layout of a matrix we then have to read.
        options["solver_context"] = SimpleNamespace(solver_name=cp.CLARABEL)
    expr, constraints = canonicalize(node, args, **options)
    return expr, [*links, *constraints]


def constraint_form(constraint: Any) -> list[Any]:
    name = type(constraint).__name__
    if name == "FiniteSet":
        raise UnsupportedProblem(
            f"the constraint {constraint} makes the problem discrete, and apgmodel solves only "
            "continuous problems. Relax it to bounds, or use a mixed-integer solver."
        )
    if _has_complex_args(constraint):
        return _real_form(constraint)
    if name == "SvecPSD":
        return [_from_triangle(constraint.args[0]) >> 0]
    for path in _QUADRATURE_MODULES:
        try:
            module = import_module(f"cvxpy.reductions.{path}")
        except ImportError:
            continue
        if hasattr(module, f"{name}_canon"):
            lead, others = getattr(module, f"{name}_canon")(constraint, constraint.args)
            return [lead, *others]
    raise UnsupportedProblem(f"CVXPY has no cone form for the constraint {constraint}, a {name}.")


def _has_complex_args(item: Any) -> bool:
    return type(item) in REAL_FORMS and any(arg.is_complex() for arg in item.args)


def _real_form(item: Any) -> Any:
    """The same atom or cone on the real matrices that stand for its Hermitian ones."""
    real: list[Any] = [cp.real(arg) for arg in item.args]
    imag: list[Any] = [cp.imag(arg) if arg.is_complex() else None for arg in item.args]
    for number, arg in enumerate(item.args):
        if arg.is_complex() and arg.is_hermitian():
            real[number] = symmetric_wrap(real[number])
            imag[number] = skew_symmetric_wrap(imag[number])
    return REAL_FORMS[item.__class__](item, real, imag, None)[0]


def _from_triangle(packed: Any) -> Any:
    """Clarabel lists the upper triangle by columns, with √2 on the entries off the diagonal."""
    n = isqrt(2 * packed.size)
    rows, columns = np.tril_indices(n)
    places = np.zeros((n, n), int)
    places[rows, columns] = places[columns, rows] = np.arange(packed.size)
    return cp.multiply(np.where(np.eye(n), 1.0, np.sqrt(0.5)), packed[places])
