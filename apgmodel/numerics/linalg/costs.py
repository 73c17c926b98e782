"""Moved to `numerics.kkt.costs`."""

from ..kkt.costs import BLAS, CALL, hides_structure

__all__ = ["BLAS", "CALL", "hides_structure"]
