"""Flattens a model's expressions into a `Program`.

`graph` orders the nodes and expands atoms. `batches` sorts nodes of the same structure into
batches, so that the terms of a Python loop are lowered by one set of NumPy calls. `rules` and
`products` turn each batch into a `Block` of sparse rows, and `groups` collects those that the
Program keeps. Whatever depends on a Parameter is recorded in `cells`, to be computed again.

Where each step of a loop feeds the next, `chains` cuts the steps apart so that they batch too, and
`recurrences` joins them again as one linear node. `padding` lets terms of many lengths merge.
"""

from .lowering import Lowering

__all__ = ["Lowering"]
