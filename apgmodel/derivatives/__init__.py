"""Derivatives of the solution, of the duals and of the optimal value in the Parameters.

They follow from the implicit function theorem on the optimality conditions, in three linear steps:

1. `perturbation`: to first order, a change of the Parameters shifts the constant terms (the
   *offsets*) of the rows, and adds a linear *cost* on the variables.
2. `response`: the linearized optimality conditions turn those into changes of x and of the
   multipliers. `conditions` states the conditions, `refinement` first solves them to rounding, and
   `kkt` solves their linearization.
3. `outputs`: undoing the compiler's reductions gives the changes of the user's variables and duals.

Each step is a tape of `expressions.calculus`, and the linear system is symmetric, so the reverse
mode is the adjoint of the forward mode. `diagnosis` says when there is no derivative.
"""

from .solution_map import Derivatives

__all__ = ["Derivatives"]
