"""LDLᵀ factorizations of sparse symmetric matrices that share one pattern."""

from .factorization import SparseLdl

__all__ = ["SparseLdl"]
