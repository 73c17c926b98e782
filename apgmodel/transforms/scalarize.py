"""Ways to make one objective out of several."""

from __future__ import annotations

from collections.abc import Sequence

from .. import atoms
from ..expressions import Expression, Maximize, Minimize, Objective
from .indicator import indicator


def _weighted(objectives: Sequence[Objective], weights: Sequence[float]) -> list[Objective]:
    if len(objectives) != len(weights) or not len(weights):
        raise ValueError(f"there are {len(objectives)} objectives and {len(weights)} weights.")
    return [objective * weight for objective, weight in zip(objectives, weights, strict=True)]


def weighted_sum(objectives: Sequence[Objective], weights: Sequence[float]) -> Objective:
    """Σ weight·objective. A negative weight turns a Maximize into a Minimize.

    Args:
        objectives: Minimize and Maximize objects.
        weights: One number for each.

    Returns:
        Their sum.

    Raises:
        ValueError: If the two lengths differ or are zero.
        DCPError: If the weighted objectives differ in sense.

    Example:
        >>> x = am.Variable(name="x")
        >>> print(am.transforms.weighted_sum([am.Minimize(x**2), am.Maximize(x)], [1, -2]))
        minimize 1 * power(x, 2) + -2 * x
    """
    first, *others = _weighted(objectives, weights)
    return sum(others, first)


def max(objectives: Sequence[Objective], weights: Sequence[float]) -> Minimize:
    """Minimizes the largest weighted objective.

    Args:
        objectives: Minimize objects.
        weights: One number for each.

    Returns:
        The objective.

    Raises:
        ValueError: If the two lengths differ or are zero.
    """
    return Minimize(atoms.max(_stacked(objectives, weights)))


def log_sum_exp(
    objectives: Sequence[Objective], weights: Sequence[float], gamma: float = 1.0
) -> Minimize:
    """Minimizes log Σ exp(γ·weight·objective) / γ, which tends to `max` as γ grows.

    Args:
        objectives: Minimize objects.
        weights: One number for each.
        gamma: The positive γ.

    Returns:
        The objective.

    Raises:
        ValueError: If the two lengths differ or are zero.
    """
    return Minimize(atoms.log_sum_exp(gamma * _stacked(objectives, weights)) / gamma)


def _stacked(objectives: Sequence[Objective], weights: Sequence[float]) -> Expression:
    return atoms.hstack(each.expr.sum() for each in _weighted(objectives, weights))


def targets_and_priorities(
    objectives: Sequence[Objective],
    priorities: Sequence[float],
    targets: Sequence[float],
    limits: Sequence[float] | None = None,
    off_target: float = 1e-5,
) -> Objective:
    """Each objective counts with its priority up to its target, and beyond with `off_target`.

    No objective may be worse than its limit. A negative priority negates an objective, with its
    target and its limit.

    Args:
        objectives: Minimize and Maximize objects.
        priorities: The weight of each, while it is worse than its target.
        targets: The value of each that is good enough.
        limits: The worst value allowed for each, or None for no limits.
        off_target: The weight of an objective that has passed its target.

    Returns:
        One objective.

    Raises:
        ValueError: If the lengths differ, `off_target` is negative, or the senses do not combine.
    """
    lengths = {len(each) for each in (objectives, priorities, targets, limits) if each is not None}
    if len(lengths) > 1:
        raise ValueError("each objective needs one priority, one target, and one limit if any.")
    if off_target < 0:
        raise ValueError(f"off_target must be nonnegative, not {off_target}.")
    terms, senses = [], set()
    for i, objective in enumerate(objectives):
        flip = -1 if priorities[i] < 0 else 1
        # +1 if less of the flipped objective is better.
        sense = flip if isinstance(objective, Minimize) else -flip
        value = flip * objective.expr
        shortfall = atoms.pos(sense * (value - flip * targets[i]))
        terms.append(sense * (abs(priorities[i]) - off_target) * shortfall + off_target * value)
        if limits is not None:
            terms.append(sense * indicator([sense * value <= sense * flip * limits[i]]))
        senses.add(sense)
    total = atoms.sum(terms)
    if 1 in senses and total.is_convex():
        return Minimize(total)
    if -1 in senses and total.is_concave():
        return Maximize(total)
    raise ValueError(
        f"the scalarized objective {total} is not convex to minimize or concave to maximize. Give "
        "the objectives of the other sense negative priorities, each at least off_target in size."
    )
