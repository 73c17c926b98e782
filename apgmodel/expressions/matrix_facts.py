"""Whether an expression is known to be a symmetric or a semidefinite matrix."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from .affine import Add, Multiply
from .constant import Constant
from .definiteness import is_semidefinite
from .expression import Expression
from .leaf import TOLERANCE, Leaf
from .rearrange import Transpose, Wrap
from .traversal import fold


class Facts(NamedTuple):
    symmetric: bool = False
    psd: bool = False
    nsd: bool = False

    def times(self, nonneg: bool, nonpos: bool) -> Facts:
        psd, nsd = nonneg and self.psd, nonneg and self.nsd
        return Facts(self.symmetric, psd or (nonpos and self.nsd), nsd or (nonpos and self.psd))


def facts(expr: Expression) -> Facts:
    return fold(expr, _combine, _parts)


def _parts(node: Expression) -> Sequence[Expression]:
    return node.args if isinstance(node, Add | Multiply | Transpose) else ()


def _combine(node: Expression, parts: list[Facts]) -> Facts:
    if node.size == 1:
        return Facts(True, node.is_nonneg(), node.is_nonpos())
    if node.ndim != 2 or node.shape[0] != node.shape[1]:
        return Facts()
    if isinstance(node, Leaf):
        psd = "PSD" in node.flags or (node.is_diag() and node.is_nonneg())
        nsd = "NSD" in node.flags or (node.is_diag() and node.is_nonpos())
        return Facts(node.is_structured(), psd, nsd)
    if isinstance(node, Wrap):
        return Facts(True, node.claim == "psd", node.claim == "nsd")
    if isinstance(node, Transpose):
        return parts[0]
    if isinstance(node, Add):
        terms = [part.times(s > 0, s < 0) for part, s in zip(parts, node.signs, strict=True)]
        return Facts(*map(all, zip(*terms, strict=True)))
    if isinstance(node, Multiply):
        for factor, part in zip(node.args, parts[::-1], strict=True):
            if factor.size == 1:
                return part.times(factor.is_nonneg(), factor.is_nonpos())
        return Facts(parts[0].symmetric and parts[1].symmetric)
    if not node.is_constant() or node.parameters() or not node.size:
        return Facts()
    if any(constant.is_matrix_free() or not constant.finite for constant in node.constants()):
        return Facts()
    value = node.stored if isinstance(node, Constant) else node.value
    if abs(value - value.T).max() > TOLERANCE * abs(value).max():
        return Facts()
    return Facts(True, is_semidefinite(value, TOLERANCE), is_semidefinite(-value, TOLERANCE))
