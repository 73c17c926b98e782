"""Convexity beyond the DCP rules: textbook spellings and polynomials.

`rewriter` walks the nodes that the rules leave undecided. It respells what it recognizes
(`products`, `inner_products`, `logarithms`, `roots`), and hands polynomials to `polynomials`, which
expands them (`expansion`) and certifies the terms (`certificate`). `refusals` words a failure.
A model that already follows the rules costs one look at each constraint and loads none of this.
"""

from .model import Proof, prove, rewrite
from .notes import Note

__all__ = ["Note", "Proof", "prove", "rewrite"]
