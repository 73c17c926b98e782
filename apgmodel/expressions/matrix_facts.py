"""Whether an expression is known to be a symmetric, a Hermitian or a semidefinite matrix."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

from .affine import Add, Multiply
from .atom import ElementwiseAtom
from .complex_parts import ComplexPart, Conjugate, ImaginaryPart, RealPart
from .constant import Constant
from .definiteness import is_semidefinite
from .expression import Expression
from .leaf import Leaf
from .leaf_values import TOLERANCE, real_embedding
from .product import Product
from .rearrange import Broadcast, Gather, Transpose, Wrap
from .traversal import fold


class MatrixFacts(NamedTuple):
    symmetric: bool = False
    hermitian: bool = False
    psd: bool = False
    nsd: bool = False
    skew: bool = False

    def times(self, nonneg: bool, nonpos: bool, real: bool = True) -> MatrixFacts:
        psd = (nonneg and self.psd) or (nonpos and self.nsd)
        nsd = (nonneg and self.nsd) or (nonpos and self.psd)
        return MatrixFacts(self.symmetric, self.hermitian and real, psd, nsd, self.skew)


def facts(expr: Expression) -> MatrixFacts:
    return fold(expr, _combine, _parts)


def _parts(node: Expression) -> Sequence[Expression]:
    keeps_facts = isinstance(node, Add | Multiply | Transpose | ComplexPart | ElementwiseAtom)
    return node.args if keeps_facts else ()


def _combine(node: Expression, parts: list[MatrixFacts]) -> MatrixFacts:
    if node.size == 1:
        hermitian = node.is_real() or (isinstance(node, Leaf) and node.is_declared_hermitian())
        return MatrixFacts(True, hermitian, node.is_nonneg(), node.is_nonpos(), node.is_zero())
    if node.ndim != 2 or node.shape[0] != node.shape[1]:
        return MatrixFacts()
    if isinstance(node, Leaf):
        psd = "PSD" in node.flags or (node.is_diag() and node.is_nonneg())
        nsd = "NSD" in node.flags or (node.is_diag() and node.is_nonpos())
        return MatrixFacts(node.is_declared_symmetric(), node.is_declared_hermitian(), psd, nsd)
    if isinstance(node, Wrap):
        if node.claim == "skew_symmetric":
            return MatrixFacts(skew=True)
        symmetric, real = node.claim == "symmetric", node.is_real()
        return MatrixFacts(
            symmetric or real, real or not symmetric, node.claim == "psd", node.claim == "nsd"
        )
    if isinstance(node, Gather) and node.function_name == "diag" and not node.options:
        return MatrixFacts(True, node.is_real(), node.is_nonneg(), node.is_nonpos())
    if isinstance(node, Transpose | Conjugate):
        return parts[0]
    if isinstance(node, RealPart):
        symmetric = parts[0].symmetric or parts[0].hermitian
        return parts[0]._replace(symmetric=symmetric, hermitian=symmetric)
    if isinstance(node, ImaginaryPart):
        whole = parts[0]
        return MatrixFacts(whole.symmetric, whole.symmetric, skew=whole.hermitian or whole.skew)
    if isinstance(node, Add):
        terms = [part.times(s > 0, s < 0) for part, s in zip(parts, node.signs, strict=True)]
        return MatrixFacts(*map(all, zip(*terms, strict=True)))
    if isinstance(node, Multiply | Product):
        for factor, part in zip(node.args, parts[::-1], strict=True):
            if factor.size == 1:
                return part.times(factor.is_nonneg(), factor.is_nonpos(), factor.is_real())
        a, b = parts
        return MatrixFacts(a.symmetric and b.symmetric, a.hermitian and b.hermitian)
    if not node.is_constant() or node.parameters() or not node.size:
        is_filled = isinstance(node, Broadcast) and node.args[0].size == 1
        symmetric = is_filled or (bool(parts) and all(part.symmetric for part in parts))
        return MatrixFacts(symmetric, symmetric and node.is_real())
    if any(constant.is_matrix_free() or not constant.finite for constant in node.constants()):
        return MatrixFacts()
    return _measured(node.stored if isinstance(node, Constant) else node.value)


def _measured(value: Any) -> MatrixFacts:
    slack = TOLERANCE * abs(value).max()
    symmetric = hermitian = bool(abs(value - value.T).max() <= slack)
    if value.dtype.kind == "c":
        hermitian = bool(abs(value - value.conj().T).max() <= slack)
    skew = bool(abs(value + value.T).max() <= slack)
    if not hermitian:
        return MatrixFacts(symmetric, skew=skew)
    real = real_embedding(value)
    psd, nsd = is_semidefinite(real, TOLERANCE), is_semidefinite(-real, TOLERANCE)
    return MatrixFacts(symmetric, True, psd, nsd, skew)
