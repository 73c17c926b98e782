"""Many instances of one model, which differ in the values of some Parameters.

`values` reads and checks those values. `solver` gives chunks of instances to the model that
`apgmodel.stacking` compiled, and those that do not pass to the ordinary solve of a `private` copy.
`jobs` spreads the work over an executor, and `layer` is what the PyTorch and JAX layers share.
"""

from .result import BatchResult
from .solving import solve_batch

__all__ = ["BatchResult", "solve_batch"]
