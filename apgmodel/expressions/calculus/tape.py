"""A linear function as a list of steps between named flat vectors, which runs both ways."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..jacobians import Jacobian

# A missing vector is zero. `backward` also takes sparse matrices, whose columns are vectors.
Vectors: TypeAlias = dict[Hashable, Any]


class TapeStep(NamedTuple):
    """target += jacobian·source. A tape lists the steps into a vector before those out of it."""

    source: Hashable
    jacobian: Jacobian
    target: Hashable


def forward(tape: Sequence[TapeStep], changes: Mapping[Any, Any]) -> Vectors:
    """The change of every vector on the tape, given changes of some."""
    vectors = {name: change.copy() for name, change in changes.items()}
    for source, jacobian, target in tape:
        if source in vectors:
            _add_product(vectors, target, jacobian, vectors[source])
    return vectors


def backward(tape: Sequence[TapeStep], seeds: Mapping[Any, Any]) -> Vectors:
    """The gradient of Σ seed·vector in every vector on the tape: the adjoint of `forward`."""
    vectors = {name: seed.copy() for name, seed in seeds.items()}
    for source, jacobian, target in reversed(tape):
        if (gradient := vectors.get(target)) is None:
            continue
        if isinstance(gradient, np.ndarray):
            _add_product(vectors, source, jacobian.T, gradient)
        else:
            term = jacobian.matrix().T @ gradient
            vectors[source] = vectors[source] + term if source in vectors else term
    return vectors


def _add_product(vectors: Vectors, name: Hashable, jacobian: Jacobian, x: Any) -> None:
    if name in vectors:
        jacobian.add(x, vectors[name])
    else:
        vectors[name] = jacobian.times(x)
