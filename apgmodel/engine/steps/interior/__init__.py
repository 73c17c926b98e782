"""Interior-point steps on the lifted model, which need a few tens of factorizations at most.

`method` holds what outlives a run. `start` finds the first iterate, `path` follows the central path
with the directions of `direction`, and `pairs` handles the slacks and their multipliers. `course`
says when to give up. `endgame` turns the last iterates into points of the user's model, as a rule
after steps on the optimal `face`. `stepper` runs them all.
"""

from .method import InteriorMethod
from .stepper import careful_steps, interior_steps, last_face_steps

__all__ = ["InteriorMethod", "careful_steps", "interior_steps", "last_face_steps"]
