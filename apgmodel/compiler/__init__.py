"""From expressions to oracles, and from multipliers back to duals."""

from . import questions  # noqa: F401  (it fills `expressions.hooks`)
