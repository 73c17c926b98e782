"""Derivatives of the solution and of the optimal value in the Parameters.

To first order, any change of the Parameters is a change of the rows' offsets plus a linear cost on
the variables. `perturbation` finds those two from the expressions, as a `tape` of linear steps.
`conditions` writes the optimality conditions of the split, `refinement` meets them to rounding,
and `kkt` solves their linearization. The tape runs both ways and the system is symmetric, so the
reverse mode is the adjoint of the forward mode. `diagnosis` says when there is no derivative.
"""

from .solution_map import Derivatives

__all__ = ["Derivatives"]
