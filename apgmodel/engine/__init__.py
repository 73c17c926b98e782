"""Lu and Mei's accelerated proximal gradient and proximal augmented Lagrangian methods.

They minimize f(x) + P(x), perhaps subject to −g(x) ∈ K, given plain functions of arrays.
The gradients need only be locally Lipschitz, and no constant is asked for.

By default the search for a step starts near the last step, and not at γ₀ as in the paper. Pass
`settings=Settings(step_rule="restart")` for the paper's own rule.

`proximal_gradient`, `fista` and `method_of_multipliers` are textbook methods to compare with. They
are steppers: pass one as `problem.solve(method=...)`.
"""

from .monitor import Record
from .paper.algorithms import (
    apg,
    certified_apg,
    proximal_al,
    proximal_gradient_step,
    proximal_point,
)
from .paper.driver import Result
from .paper.steppers import apg_steps, proximal_al_steps, proximal_point_steps
from .settings import Settings
from .textbook import fista, method_of_multipliers, proximal_gradient

__all__ = [
    "Record",
    "Result",
    "Settings",
    "apg",
    "apg_steps",
    "certified_apg",
    "fista",
    "method_of_multipliers",
    "proximal_al",
    "proximal_al_steps",
    "proximal_gradient",
    "proximal_gradient_step",
    "proximal_point",
    "proximal_point_steps",
]
