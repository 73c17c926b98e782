"""Active-set steps: Algorithm 5's subproblems of a linear or quadratic program, by pivoting."""

from .planning import gram_cost, suits_active_set
from .stepper import active_set_steps

__all__ = ["active_set_steps", "gram_cost", "suits_active_set"]
