"""Finds the constraints that a CVXPY problem lists more than once.

CVXPY keeps one dual for each id, and an interior-point solver spreads a multiplier evenly over
equal rows. So each mention gets an equal share, and the sum over the list is the whole multiplier.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from ...expressions import Constraint
from ...expressions.data import same_values


class Listing(NamedTuple):
    """One constraint of CVXPY's: each mention of it or of a copy, and our constraints for them."""

    constraints: list[Any]
    twins: list[Constraint]


def listings(listed: Iterable[Any], twins: Mapping[Any, Constraint | None]) -> list[Listing]:
    by_id: dict[int, list[Listing]] = {}
    for constraint in listed:
        twin, known = twins[constraint], by_id.setdefault(constraint.id, [])
        listing = next((each for each in known if _says_the_same(twin, each)), None)
        if listing is None:
            known.append(listing := Listing([], []))
        listing.constraints.append(constraint)
        if twin is not None and twin not in listing.twins:
            listing.twins.append(twin)
    return [listing for known in by_id.values() for listing in known]


def _says_the_same(twin: Constraint | None, listing: Listing) -> bool:
    """A copy keeps its id even where it was given other arguments. It then keeps its own dual."""
    if twin is None or not listing.twins:
        return False
    other = listing.twins[0]
    if twin is other:
        return True
    constants = twin.constants(), other.constants()
    return (
        str(twin) == str(other)
        and list(map(id, twin.variables())) == list(map(id, other.variables()))
        and len(constants[0]) == len(constants[1])
        and all(same_values(a.stored, b.stored) for a, b in zip(*constants, strict=True))
    )
