"""Active-set steps: Algorithm 5's subproblems of a quadratic model, solved exactly by pivoting."""

from .planning import affordable_form, follows_a_change, gram_cost
from .stepper import active_set_steps

__all__ = ["active_set_steps", "affordable_form", "follows_a_change", "gram_cost"]
