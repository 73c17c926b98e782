"""The least change of some constraints' right sides that makes a problem feasible."""

from __future__ import annotations

import time
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .. import atoms
from .._support import statuses
from .._support.errors import DCPError, DQCPError, SolverError
from ..expressions import (
    Constant,
    Constraint,
    Equality,
    Expression,
    Inequality,
    Minimize,
    Parameter,
    Variable,
)
from ..expressions.data import dense_value, first_flaw, snapshot
from ..expressions.implicit import ImplicitConstraint
from ..numerics.operators.base import Array
from ..problem import Problem
from ..report.entries import entry_shape, named_entries
from ..report.wording import counted, encodable
from ..solving.options import Mode, Options
from .conflict import MOST_LINES
from .copies import Copied, ModelCopy, convex_copy
from .surgery import loosened

Item = Constraint | Variable

# Equally cheap repairs are told apart by raising the weights by multiples of this share.
TIE_BREAK = 1e-4


class Repair(dict[Item, Any]):
    """A dictionary of changes that prints the nonzero ones, by label and index."""

    def __repr__(self) -> str:
        moved = [(item, at) for item in self for at in np.flatnonzero(self[item]).tolist()]
        if not moved:
            return "Nothing needs to change."
        count = counted(len(moved), "entry", "entries")
        lines = [f"The least repair adds this to the right side of {count}:"]
        for item, at in moved[:MOST_LINES]:
            name = named_entries(item, [at], 1)
            if isinstance(item, Variable):
                name = f"the bound of {name}"
            elif isinstance(item, Inequality) and item.is_turned:
                # A constraint prints as <=, but the change is of the side written on the right.
                name = name.replace(str(item), f"{item.args[1]} >= {item.args[0]}")
            lines.append(f"  {name}: {np.ravel(self[item])[at]:+.6g}")
        if len(moved) > MOST_LINES:
            lines.append(f"  and {len(moved) - MOST_LINES:,} more")
        return encodable("\n".join(lines))


def find_repair(
    problem: Problem, items: Iterable[Item] | None, weights: Any, options: Options
) -> tuple[Repair, str | None]:
    """Also returns a message to warn with, if the solve ended short of a certified optimum."""
    mode, constraints = options.mode, list(dict.fromkeys(problem.constraints))
    prices = _prices(_chosen(problem, items, mode), weights)
    loose = [item for item in prices if isinstance(item, Variable)]
    copy = ModelCopy(problem, mode, constraints, loose, set(loose))
    rules = copy.background + copy.integrality
    rules += copy.objective.expr.domain if mode == "convex" else []
    soft: list[Softened] = []
    for each in copy.rules:
        if each.owner in prices and each.count and each.attribute not in ("PSD", "NSD"):
            soft.append(_softened(each, prices[each.owner]))
            rules += soft[-1].rules
        else:
            rules.append(each.rule)
    # The copy of a geometric program is convex.
    options = replace(options, mode="qcp" if mode == "qcp" else "convex")
    slacks, doubt = _least_slacks(soft, rules, options)
    repair = Repair({item: np.zeros(entry_shape(item)) for item in prices})
    for (each, *_), slack in zip(soft, slacks, strict=True):
        change = _change(each, slack, mode == "gp")
        total = repair[each.owner] = repair[each.owner].astype(change.dtype)
        total.flat[each.in_owner(np.arange(each.count))] += change
    repair.update({item: change[()] for item, change in repair.items()})
    return repair, doubt


class Softened(NamedTuple):
    """A rule with a slack on its larger side."""

    source: Copied
    rules: list[Constraint]
    slack: Expression
    # The magnitude of each entry of the slack, and the cost of a unit of it.
    size: Expression
    price: Array


def _softened(each: Copied, prices: Array) -> Softened:
    rule, shape = each.rule, entry_shape(each.rule)
    price = prices.flat[each.in_owner(np.arange(each.count))]
    is_fixed = np.isinf(price).reshape(shape)
    limits = [0.0, np.where(is_fixed, 0.0, np.inf)]
    slack: Expression = Variable(shape, bounds=limits)
    size = slack
    if not isinstance(rule, Equality):
        rules = loosened(rule, slack)
    elif rule.is_complex():
        slack = Variable(shape, complex=True)
        rules = [rule.expr == slack, *([slack[is_fixed] == 0] if is_fixed.any() else [])]
        size = atoms.abs(slack)
    else:
        down = Variable(shape, bounds=limits)
        slack, size = slack - down, slack + down
        rules = [rule.expr == slack]
    return Softened(each, rules, slack, size, np.where(np.isinf(price), 0.0, price))


def _least_slacks(
    soft: list[Softened], rules: list[Constraint], options: Options
) -> tuple[list[Array], str | None]:
    started = time.perf_counter()
    price = np.concatenate([np.zeros(0), *(each.price for each in soft)])
    sizes = atoms.hstack([each.size.flatten("C") for each in soft]) if soft else Constant(price)
    cost = Parameter(len(price), value=price, nonneg=True)
    elastic = Problem(Minimize(cost @ sizes if soft else 0.0), rules)
    try:
        result = elastic._solve(options)
    except (DCPError, DQCPError) as error:
        if not soft:
            raise
        raise ValueError(
            "the model would not stay convex if these could change. Leave out the bounds that give "
            f"a variable its sign, and the constraints that are only quasiconvex. {error}"
        ) from error
    if result.status.startswith(statuses.INFEASIBLE):
        raise ValueError(
            "no change of these constraints makes the problem feasible: the other constraints, the "
            "variables' attributes or the functions' domains conflict. find_conflict() names a set "
            "of entries, of which at least one must be allowed to change. To let a variable's "
            "bounds change, list the Variable."
        )
    if result.status not in (statuses.OPTIMAL, statuses.OPTIMAL_INACCURATE):
        raise SolverError(f"The search for a repair could not finish. {result.message}")
    slacks, spent = [np.ravel(each.slack.value) for each in soft], price * sizes.value
    if np.count_nonzero(spent) > 1:
        # Interior steps spread a change over all the entries that tie for it. Making the smaller
        # changes slightly dearer gathers it in a few.
        ranks = np.argsort(np.argsort(-spent))
        cost.value = price * (1 + TIE_BREAK * np.log1p(ranks))
        left = options.time_limit and max(options.time_limit + started - time.perf_counter(), 0.0)
        second = elastic._solve(replace(options, time_limit=left))
        if second._limit == "interrupt":
            return slacks, "The search was interrupted: another repair may change fewer entries."
        if second.status == statuses.OPTIMAL:
            again = price * sizes.value
            is_tied = again.sum() <= (1 + 10 * options.tol) * spent.sum()
            if is_tied and np.count_nonzero(again) < np.count_nonzero(spent):
                slacks = [np.ravel(each.slack.value) for each in soft]
    return slacks, result.message if result._limit else None


def _change(each: Copied, slack: Array, is_in_logarithms: bool) -> Array:
    """The change of the side that the user wrote on the right."""
    rule = each.rule if each.attribute else each.owner
    is_turned = each.attribute == "lower bound" or (isinstance(rule, Inequality) and rule.is_turned)
    change = (-slack if is_turned else slack) + 0.0
    if not is_in_logarithms:
        return change
    side = np.broadcast_to(dense_value(each.rule.args[not is_turned].value), each.rule.shape)
    return np.exp(side).ravel() * np.expm1(change)


def _chosen(problem: Problem, items: Iterable[Item] | None, mode: Mode) -> list[Item]:
    if items is None:
        copy, gives_a_sign = convex_copy(problem, mode, list(dict.fromkeys(problem.constraints)))
        return [
            each.owner
            for each, is_needed in zip(copy.rules, gives_a_sign, strict=True)
            if not (each.attribute or is_needed or isinstance(each.rule, ImplicitConstraint))
            and (mode != "qcp" or each.rule.is_dcp())
        ]
    chosen: list[Any] = [items] if isinstance(items, Constraint | Expression) else list(items)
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
    weights = list(weights) if isinstance(weights, Iterator) else weights
    if weights is None or isinstance(weights, Mapping):
        given = weights or {}
        listed = set(items)
        if strangers := [key for key in given if key not in listed]:
            raise ValueError(f"there is a weight for {strangers[0]}, which is not to be repaired.")
        weights = [given.get(item, 1.0) for item in items]
    elif not np.iterable(weights):
        weights = [weights] * len(items)
    elif len(items) == 1 and len(list(weights)) != 1:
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
