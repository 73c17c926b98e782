"""A stage that failed from a warm start is tried less and less often, until it succeeds again."""

from __future__ import annotations

from dataclasses import dataclass

from .progress import Progress

# The most warm solves that pass between two tries.
LONGEST_WAIT = 15


@dataclass
class Retries:
    # The stages of the solve in which it was last tried. The last of them ended that solve.
    stages: list[str] | None = None
    failures: int = 0
    wait: int = 0


def is_due(name: str, progress: Progress) -> bool:
    """Whether the stage should be tried in this solve. It is asked once in each."""
    record: Retries = progress.context.model.past.setdefault(f"retries of {name}", Retries())
    if record.stages is not None:
        record.failures = 0 if record.stages[-1:] == [name] else record.failures + 1
        record.stages, record.wait = None, min(2**record.failures // 2, LONGEST_WAIT)
    if record.wait:
        record.wait -= 1
        return False
    record.stages = progress.stages
    return True
