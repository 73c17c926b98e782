"""Interior-point steps on the lifted model, which need a few tens of factorizations at most.

`start` finds the first iterate, `path` follows the central path of the homogeneous model, `pairs`
handles the slacks and their multipliers, `kkt` solves each step's linear system, and `safeguards`
answers rounding errors in it. `course` says when to give up, and `stepper` takes the iterates back
to the user's model.
"""

from .stepper import InteriorMethod, interior_steps

__all__ = ["InteriorMethod", "interior_steps"]
