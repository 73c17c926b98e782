"""The one translator from a model to matrices, with the way back for points and multipliers.

`data` reads the model's parts and numbers. `terms` asks each part for its Hessian or its graph
form, which `builder` collects as rows of `slots`. `template` turns those into a `ConeProgram`, and
again for each new value of the Parameters. `presolve`, `basis` and `equilibration` reduce that
program, and `lifted` chains their ways back.
"""

from .lifted import Lifted, lift

__all__ = ["Lifted", "lift"]
