"""The paper's Algorithms 1 to 5, without scaling.

The default step rule is ours: a search starts near the last step. `Settings(step_rule="restart")`
starts it at γ₀, as printed. docs/algorithms.md lists the safeguards against rounding.
"""

from .compiled import run

__all__ = ["run"]
