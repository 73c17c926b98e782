"""Restates large, mostly zero or mostly unread arrays as vectors of the entries that matter.

`supports` goes up the expressions and finds the entries that may be nonzero. `demands` comes down
and finds those that are read. `rewriter` goes up again and computes only the entries that are both.
`rules` says what each kind of node does to positions.
"""

from .reduction import keep_nonzeros

__all__ = ["keep_nonzeros"]
