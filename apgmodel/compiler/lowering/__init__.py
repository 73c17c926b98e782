"""Flattens a model's expressions into a `Program`.

`graph` orders the nodes and expands atoms. `batches` sorts nodes of the same structure into
batches, so that the terms of a Python loop are lowered by one set of NumPy calls. `rules` and
`products` turn each batch into a `Block` of sparse rows, and `groups` collects those that the
Program keeps. Whatever depends on a Parameter is recorded in `cells`, to be computed again.
"""

from .lowering import Lowering

__all__ = ["Lowering"]
