"""Replaces a large, sparse semidefinite cone by small cones on the cliques of its graph.

Vandenberghe and Andersen, *Chordal Graphs and Semidefinite Optimization*, has the two theorems. A
sparse matrix is semidefinite just if it is a sum of semidefinite matrices on the cliques of a
chordal extension of its pattern. A matrix that is given only on that pattern can be completed to a
semidefinite one just if its block on each clique is semidefinite.
"""

from .reduction import decompose_cones

__all__ = ["decompose_cones"]
