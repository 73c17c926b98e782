"""What `Problem.find_conflict` returns."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ..expressions import Constraint, Variable
from ..numerics.operators.base import Array
from ..report.entries import entry_shape, named_entries
from ..report.wording import MOST_LISTED, encodable

# A printed conflict or repair has at most this many lines.
MOST_LINES = 60
WORDING = {
    "": "{entries}",
    "domain": "{entries}, which is the objective's domain",
    "lower bound": "the lower bound of {entries}",
    "upper bound": "the upper bound of {entries}",
    "PSD": "PSD=True of {owner}",
    "NSD": "NSD=True of {owner}",
}


class Conflict(Mapping[Constraint | Variable, Array]):
    """Entries of constraints and of variables' attributes that cannot hold together.

    It maps each constraint that takes part to a boolean mask of its entries, and each Variable to
    the mask of the entries whose attributes take part. A cone is one entry, and `PSD=True` marks
    the whole matrix. It is empty, and so false, for a feasible problem. It prints labels with
    indices.

    Attributes:
        is_irreducible: Whether the search showed that the rest can hold once any one entry is
            dropped. It is False if the search could not finish.
        message: In a sentence, what was shown, or why the search could not finish.
    """

    def __init__(
        self,
        parts: Sequence[tuple[Constraint | Variable, Array, str]],
        is_irreducible: bool,
        message: str,
    ) -> None:
        # Each part is an owner, flat positions in it, and a key of `WORDING`.
        self.is_irreducible, self.message, self._parts = is_irreducible, message, list(parts)
        self._masks: dict[Constraint | Variable, Array] = {}
        for owner, positions, _ in parts:
            mask = self._masks.setdefault(owner, np.zeros(entry_shape(owner), bool))
            mask.flat[positions] = True

    def __getitem__(self, owner: Constraint | Variable) -> Array:
        if owner not in self._masks:
            raise KeyError(f"{owner} takes no part in the conflict.")
        return self._masks[owner]

    def __contains__(self, owner: Any) -> bool:
        return owner in self._masks

    def __iter__(self) -> Iterator[Constraint | Variable]:
        return iter(self._masks)

    def __len__(self) -> int:
        return len(self._masks)

    def __repr__(self) -> str:
        lines = [self.message]
        for owner, positions, attribute in self._parts[:MOST_LINES]:
            entries = named_entries(owner, positions.tolist(), MOST_LISTED)
            lines.append("  " + WORDING[attribute].format(entries=entries, owner=owner))
        if len(self._parts) > MOST_LINES:
            lines.append(f"  and {len(self._parts) - MOST_LINES:,} more constraints")
        return encodable("\n".join(lines))
