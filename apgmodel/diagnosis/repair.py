"""The least change of some constraints' right sides that makes a problem feasible."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .. import atoms
from .._support import statuses
from .._support.errors import SolverError
from ..expressions import Constraint, Equality, Expression, Inequality, Minimize, Variable
from ..expressions.data import dense_value, first_flaw, snapshot
from ..expressions.implicit import ImplicitConstraint
from ..numerics.operators.base import Array
from ..problem import Problem
from ..report.entries import entry_shape, named_entries
from ..report.wording import counted, encodable
from ..solving.options import Options
from .conflict import MOST_LINES
from .copies import Copied, ModelCopy
from .surgery import loosened

Item = Constraint | Variable


class Repair(dict[Item, Any]):
    """A dictionary of changes that prints the nonzero ones, by label and index."""

    def __repr__(self) -> str:
        moved = [(item, at) for item in self for at in np.flatnonzero(self[item]).tolist()]
        if not moved:
            return "Nothing needs to change."
        lines = [f"The least repair changes {counted(len(moved), 'entry', 'entries')}:"]
        for item, at in moved[:MOST_LINES]:
            kind = "the bound of " if isinstance(item, Variable) else ""
            change = np.ravel(self[item])[at]
            lines.append(f"  {kind}{named_entries(item, [at], 1)}: {change:+.6g}")
        if len(moved) > MOST_LINES:
            lines.append(f"  and {len(moved) - MOST_LINES:,} more")
        return encodable("\n".join(lines))


def find_repair(
    problem: Problem, items: Iterable[Item] | None, weights: Any, options: Options
) -> tuple[Repair, str | None]:
    """Also returns a message to warn with, if the solve ended short of a certified optimum."""
    prices = _prices(_chosen(problem, items), weights)
    mode, loose = options.mode, {x for x in prices if isinstance(x, Variable)}
    constraints = list(dict.fromkeys(problem.constraints))
    copy = ModelCopy(problem, mode, constraints, [x for x in prices if x in loose], loose, True)
    rules = copy.background + (copy.objective.domain if mode == "convex" else [])
    cost: list[Expression] = []
    slacks: list[tuple[Copied, Expression]] = []
    for each in copy.rules:
        if each.owner not in prices or each.attribute in ("PSD", "NSD") or not each.count:
            rules.append(each.rule)
            continue
        price = prices[each.owner].flat[each.in_owner(np.arange(each.count))]
        softened, slack, size = _soften(each.rule, price.reshape(entry_shape(each.rule)))
        rules += softened
        cost.append(size)
        slacks.append((each, slack))
    elastic = Problem(Minimize(atoms.sum(atoms.hstack(cost)) if cost else 0.0), rules)
    # The copy of a geometric program is convex.
    result, is_doubtful = elastic._solve(
        replace(options, mode="qcp" if mode == "qcp" else "convex")
    )
    if result.status.startswith(statuses.INFEASIBLE):
        raise ValueError(
            "no change of these constraints makes the problem feasible: the other constraints, the "
            "variables' attributes or the functions' domains conflict. find_conflict() names a set "
            "of entries, of which at least one must be allowed to change."
        )
    if result.status not in (statuses.OPTIMAL, statuses.OPTIMAL_INACCURATE):
        raise SolverError(f"The search for a repair could not finish. {result.message}")
    repair = Repair({item: np.zeros(entry_shape(item)) for item in prices})
    for each, slack in slacks:
        change = _change(each, np.ravel(slack.value), mode == "gp")
        total = repair[each.owner] = repair[each.owner].astype(change.dtype)
        total.flat[each.in_owner(np.arange(each.count))] += change
    repair.update({item: change[()] for item, change in repair.items()})
    return repair, result.message if is_doubtful else None


def _soften(rule: Constraint, price: Array) -> tuple[list[Constraint], Expression, Expression]:
    """The rule with a slack on its larger side, that slack, and its weighted 1-norm."""
    is_fixed = np.isinf(price)
    price, limits = np.where(is_fixed, 0.0, price), [0.0, np.where(is_fixed, 0.0, np.inf)]
    up = Variable(price.shape, bounds=limits)
    if not isinstance(rule, Equality):
        return loosened(rule, up), up, atoms.sum(atoms.multiply(price, up))
    if rule.is_complex():
        slack = Variable(price.shape, complex=True)
        rules = [rule.expr == slack, *([slack[is_fixed] == 0] if is_fixed.any() else [])]
        return rules, slack, atoms.sum(atoms.multiply(price, atoms.abs(slack)))
    down = Variable(price.shape, bounds=limits)
    return [rule.expr == up - down], up - down, atoms.sum(atoms.multiply(price, up + down))


def _change(each: Copied, slack: Array, is_in_logarithms: bool) -> Array:
    """The change of the side that the user wrote on the right."""
    rule = each.rule if each.attribute else each.owner
    is_turned = each.attribute == "lower bound" or (isinstance(rule, Inequality) and rule.is_turned)
    change = (-slack if is_turned else slack) + 0.0
    if not is_in_logarithms:
        return change
    side = np.broadcast_to(dense_value(each.rule.args[not is_turned].value), each.rule.shape)
    return np.exp(side).ravel() * np.expm1(change)


def _chosen(problem: Problem, items: Iterable[Item] | None) -> list[Item]:
    if items is None:
        return [rule for rule in problem.constraints if not isinstance(rule, ImplicitConstraint)]
    chosen = [items] if isinstance(items, Constraint | Expression) else list(items)
    known = {*problem.constraints, *problem.variables()}
    for item in chosen:
        if not isinstance(item, Constraint | Variable):
            raise TypeError(f"find_repair takes constraints and Variables, not {item!r}.")
        if item not in known:
            raise ValueError(
                f"{item} is not part of this problem. Pass the very objects that it was built "
                "from, such as those in problem.constraints."
            )
        if isinstance(item, ImplicitConstraint):
            raise ValueError(f"{item} has no right side that could change.")
        if isinstance(item, Variable) and np.isinf(item.present_bounds()).all():
            raise ValueError(f"{item.title} has no bound that could change.")
    return chosen


def _prices(items: list[Item], weights: Any) -> dict[Item, Array]:
    if weights is None or isinstance(weights, Mapping):
        given = weights or {}
        listed = set(items)
        if strangers := [key for key in given if key not in listed]:
            raise ValueError(f"there is a weight for {strangers[0]}, which is not to be repaired.")
        weights = [given.get(item, 1.0) for item in items]
    elif not np.iterable(weights):
        weights = [weights] * len(items)
    elif len(items) == 1 and len(weights) != 1:
        weights = [weights]
    if len(weights) != len(items):
        raise ValueError(f"there are {len(weights)} weights for {len(items)} constraints.")
    prices = {}
    for item, weight in zip(items, weights, strict=True):
        price = dense_value(snapshot(weight, "a weight"))
        if flaw := first_flaw(price, lambda v: ~(v.real > 0) | (v.imag != 0)):
            raise ValueError(f"the weight of {item} must be positive, but has {flaw}.")
        try:
            prices[item] = np.broadcast_to(price, entry_shape(item))
        except ValueError:
            raise ValueError(
                f"a weight of shape {price.shape} does not fit the {entry_shape(item)} entries of "
                f"{item}."
            ) from None
    return prices
