"""A complex matrix as a real one of twice the size.

Z acts on (Re x, Im x) as the real matrix [[Re Z, −Im Z], [Im Z, Re Z]]. That has each singular
value of Z twice. It is symmetric just when Z is Hermitian, and then has each eigenvalue twice.
"""

from __future__ import annotations

from ...expressions import Expression
from .joining import concatenate
from .reshaping import imag, real


def embedding(re: Expression, im: Expression) -> Expression:
    """The real matrix of re + i·im, or of each matrix in a stack."""
    return concatenate([concatenate([re, -im], -1), concatenate([im, re], -1)], -2)


def embedded(z: Expression) -> Expression:
    return embedding(real(z), imag(z))
