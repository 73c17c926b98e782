"""Replaced by `numerics.kkt.SystemCache`."""

from ..kkt import KktMatrix, SystemCache
from .explicit import ExplicitMatrix


class NewtonSystem(SystemCache):
    explicit = staticmethod(ExplicitMatrix.of)

    def __init__(self, size: int) -> None:
        super().__init__()
        self.size = size

    def plan(self, terms):  # type: ignore[no-untyped-def]
        from types import SimpleNamespace

        import numpy as np

        system = self.system_for(KktMatrix(np.ones(self.size), terms))
        cost = min(system.cost(), system.expected_products * system.product_cost)
        return SimpleNamespace(direct_cost=system.cost(), cost=cost)
