"""Restates a model for interior-point steps, with the way back for points and multipliers.

`terms` asks each term for its Hessian or its graph form, which `builder` collects into a
`ConeProgram`; `maps` keeps the linear maps sparse on the way. `presolve`, `equilibration` and
`basis` then reduce that program, and `lifted` chains their ways back.
"""

from .lifted import Lifted, lift

__all__ = ["Lifted", "lift"]
