"""The set on which an expression is finite, as constraints."""

from __future__ import annotations

import numpy as np

from .atom import Atom
from .constraints import Constraint
from .data import dense_value
from .expression import Expression
from .rearrange import Broadcast
from .traversal import postorder
from .variable import Variable


def domain(expr: Expression) -> list[Constraint]:
    found: list[Constraint] = []
    for node in postorder([expr], lambda node: () if node.is_constant() else node.args)[::-1]:
        if isinstance(node, Variable):
            found += attribute_constraints(node)
        elif isinstance(node, Atom) and not node.is_constant():
            found += node.own_domain()
    return found


def attribute_constraints(x: Variable) -> list[Constraint]:
    """Its signs, bounds and definiteness. Symmetry and fixed zeros are not constraints."""
    found: list[Constraint] = []
    found += [x >= 0] if x.flags & {"nonneg", "pos"} else []
    found += [x <= 0] if x.flags & {"nonpos", "neg"} else []
    found += [x >> 0] if "PSD" in x.flags else []
    found += [x << 0] if "NSD" in x.flags else []
    for bound, is_lower in zip(x.bounds or (), (True, False), strict=False):
        if bound is None:
            continue
        binding = np.full(x.shape, x.sparse_idx is None)
        binding[x.sparse_idx or ...] = True
        if not bound.parameters():
            binding &= np.isfinite(dense_value(bound.value))
        if binding.any():
            pair = (x, bound) if binding.all() else (x[binding], Broadcast(bound, x.shape)[binding])
            found.append(pair[0] >= pair[1] if is_lower else pair[0] <= pair[1])
    return found
