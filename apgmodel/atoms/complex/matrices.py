"""The real forms of the atoms of a complex matrix.

Z acts on (Re x, Im x) as the real matrix [[Re Z, −Im Z], [Im Z, Re Z]]. That has each singular
value of Z twice. It is symmetric just when Z is Hermitian, and then has each eigenvalue twice.
"""

from __future__ import annotations

from typing import Any

from ...expressions import Expression, Wrap, as_expression
from ...expressions.atom import real_form
from ..affine import concatenate, hstack, imag, real, vstack
from ..matrix.eigenvalues import ExtremeEigenvalues
from ..matrix.matrix_frac import MatrixFraction
from ..matrix.singular_values import NuclearNorm, SpectralNorm
from ..matrix.traces import LogDet, TraceInverse, VonNeumannEntropy
from ..vector import quad_form as real_forms


def embedding(re: Expression, im: Expression) -> Expression:
    """The real matrix of re + i·im, or of each matrix in a stack."""
    return concatenate([concatenate([re, -im], -1), concatenate([im, re], -1)], -2)


def embedded(z: Expression) -> Expression:
    return embedding(real(z), imag(z))


@real_form.register(LogDet)
@real_form.register(TraceInverse)
@real_form.register(VonNeumannEntropy)
@real_form.register(NuclearNorm)
def _sum_over_spectrum(atom: LogDet | TraceInverse | VonNeumannEntropy | NuclearNorm) -> Expression:
    return 0.5 * type(atom)(embedded(atom.args[0]))


@real_form.register
def _largest_singular_value(atom: SpectralNorm) -> Expression:
    return SpectralNorm(embedded(atom.args[0]))


@real_form.register
def _extreme_eigenvalues(atom: ExtremeEigenvalues) -> Expression:
    kind, matrix = type(atom), embedded(atom.args[0])
    if atom.k == 1:
        return kind(matrix, 1.0, atom.function_name)
    return 0.5 * kind(matrix, 2 * atom.k, atom.function_name)


@real_form.register
def _matrix_fraction(atom: MatrixFraction) -> Expression:
    x, p = atom.args
    x = x if x.ndim == 2 else x[:, None]
    if p.is_real():
        return MatrixFraction(hstack([real(x), imag(x)]), p)
    return MatrixFraction(vstack([real(x), imag(x)]), embedded(p))


def quad_form(x: Any, P: Any, assume_PSD: bool = False) -> Expression:
    """xᴴPx for a vector x and a square matrix P, at least one of them constant.

    A P that is not Hermitian means its Hermitian part. The form is convex if that is positive
    semidefinite up to rounding, and concave if it is negative semidefinite. `assume_PSD` skips the
    test.
    """
    x, P = as_expression(x), as_expression(P)
    fits = x.is_vector() and P.shape == (x.size, x.size) and (x.is_constant() or P.is_constant())
    if not fits or (x.is_real() and P.is_real()):
        return real_forms.quad_form(x, P, assume_PSD)
    x = x if x.ndim == 1 else x.flatten("C")
    if x.is_constant():
        return real(x.conj() @ (P @ x))
    if P.is_real():
        return quad_form(real(x), P, assume_PSD) + quad_form(imag(x), P, assume_PSD)
    x, matrix = (x, real(P)) if x.is_real() else (hstack([real(x), imag(x)]), embedded(P))
    if (isinstance(P, Wrap) or P.parameters()) and (P.is_psd() or P.is_nsd()):
        matrix = Wrap(matrix, "psd" if P.is_psd() else "nsd")
    return real_forms.quad_form(x, matrix, assume_PSD)
