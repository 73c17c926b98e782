"""The functions of higher layers that users expect as methods of an expression.

`x.max()` builds an atom and `x.is_dgp()` asks the compiler, but this layer imports neither. Each
package fills its names when it is imported, as `apgmodel` does first.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from .traits import Curvature

# From the files of this package that analyse a whole graph, and so import every kind of node.
degree: Callable[[Any], Any]
domain: Callable[[Any], list[Any]]
gradients: Callable[[Any], dict[Any, Any]]
matrix_facts: Callable[[Any], Any]
# From `atoms`: the public functions behind the operators and the methods, by name.
atoms: dict[str, Callable[..., Any]] = {}

# From `compiler.questions`, which describes each.
rewrite: Callable[[Any], Any]
proven_curvature: Callable[[Any], Curvature]
for_value: Callable[[Any], Any]
log_log_curvature: Callable[[Any], Any]
is_geometric: Callable[[Any], bool]
has_level_sets: Callable[[Any, float], bool]
is_quasiconvex_constraint: Callable[[Any], bool]
