"""Turns each smooth loss of row-chunked data into one atom of the model's small variables.

`rewriter` finds the sums over rows, `recorder` writes the work of one row on a `tape`, which
`tasks` run where a chunk is stored, and `loss` adds up the chunks' results as a smooth kernel.
"""

from .rewriter import for_value, localized

__all__ = ["for_value", "localized"]
