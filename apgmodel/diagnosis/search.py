"""Finds an irreducible conflict in two phases.

1. Narrow. Minimize the largest weighted violation of a set of members. The multipliers of that
   problem are a Farkas ray with few entries, and for linear members their support is as a rule
   already irreducible (Gleeson and Ryan). The sets tried are ever more of the largest entries of
   the user's ray.
2. Filter. Drop members as long as the rest stays infeasible (Chinneck's deletion filter). Linear
   rows that can only take part together are dropped together, so that a linear conflict with a
   single ray needs no solve here.

A set counts as infeasible only once a solve of that very set has shown it: by a checked ray, or by
a certified least violation that is more than `tol` of the constraints' terms. Only for a weakly
infeasible or a mixed-integer problem is the solve's status taken on trust.
"""

from __future__ import annotations

import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Literal, TypeAlias

import numpy as np

from .._support import statuses
from .._support.errors import DCPError, DQCPError, SolverError
from ..expressions import Constraint, Variable
from ..expressions.data import dense_value
from ..numerics.operators.base import Array
from ..problem import Problem
from ..report.entries import dual_sizes
from ..report.wording import counted
from ..solving.options import Mode, Options
from ..solving.result import Result
from .conflict import Conflict
from .members import Members, Trial

Verdict: TypeAlias = Literal["feasible", "infeasible", "undecided"]

# The first set has this many of the ray's largest entries, and each next one this many times more.
# On 2,000 hours of dispatch, starting from all the entries takes over ten times as long.
FIRST_SIZE, GROWTH = 64, 4
# The entries of a ray span many decades, so multipliers below a share of the largest are dropped.
# These shares are tried in order, until the set that is left is infeasible. One share is not enough
# for the rays of badly scaled linear programs.
NEGLIGIBLE_SHARES = (1e-7, 1e-9, 1e-11, 1e-13)


class Stopped(Exception):
    """The time is up, or the user pressed Ctrl-C. The message says which."""


def find_conflict(problem: Problem, options: Options) -> Conflict:
    search = Search(problem, options)
    try:
        return search.run()
    except Stopped as stop:
        return search.unfinished(str(stop))
    except KeyboardInterrupt:
        return search.unfinished("it was interrupted")


class Search:
    def __init__(self, problem: Problem, options: Options) -> None:
        self.problem, self.options, self.started = problem, options, time.perf_counter()
        self.members: Members
        # The least set that a solve has proved infeasible, and the sizes of its ray's entries.
        self.proven: Array | None = None
        self.ray = np.zeros(0)
        # Whether the problem is infeasible only in the limit, so that no set of it has a ray.
        self.is_weak = False

    def run(self) -> Conflict:
        problem = self.problem
        is_unsolved = problem.status is None
        if is_unsolved:
            self._solve(problem, self.options)
        # An older status may be that of other Parameter values.
        is_current = is_unsolved or not problem.parameters()
        if is_current and problem.status in (statuses.OPTIMAL, statuses.UNBOUNDED):
            return FEASIBLE
        return self._search(is_current)

    def _search(self, is_current: bool) -> Conflict:
        problem, mode = self.problem, self.options.mode
        self.is_weak = is_current and problem.status == statuses.INFEASIBLE_INACCURATE
        verdict: Verdict = "feasible"
        for constraints, keeps_objective in _scopes(problem, mode == "convex"):
            self.members = Members(problem, mode, constraints, keeps_objective)
            verdict = self._narrow()
            if problem.is_mixed_integer():
                # What the relaxation has proved holds for the integers too.
                self.members.require_integers()
                if verdict != "infeasible":
                    verdict = self._test(self.members.free)
            if verdict != "feasible":
                break
        if verdict == "feasible" and not (is_current and "infeasible" in str(problem.status)):
            return FEASIBLE
        if verdict != "infeasible":
            return self.unfinished("no solve could decide whether the constraints can hold")
        if undecided := self._filter():
            return self.unfinished(f"no solve could decide whether {undecided} of them are needed")
        parts = self._parts()
        count = sum(len(at) if kind not in ("PSD", "NSD") else 1 for _, at, kind in parts)
        where = " within the objective's domain" if keeps_objective else ""
        if count > 1:
            message = f"These {count:,} entries cannot hold together{where}, and each is needed:"
        else:
            message = f"This cannot hold{where}:" if count else "The objective's domain is empty."
        return Conflict(parts, True, message)

    def _narrow(self) -> Verdict:
        """Sets `proven`, if the members are infeasible."""
        for subset in self._growing_sets(self.members) if self.members.has_minimax else ():
            if (verdict := self._by_minimax(subset)) == "infeasible":
                return verdict
        return self._by_ray(self.members.free)

    def _growing_sets(self, members: Members) -> Iterator[Array]:
        sizes = members.users_ray()[members.free]
        ranked = members.free[np.argsort(-sizes)][: np.count_nonzero(sizes > 0)]
        # Attributes have no entry in the ray. They join the rows whose variables they bound.
        unranked, size = members.free[np.isnan(sizes)], FIRST_SIZE
        while len(ranked) and GROWTH * size <= len(members.free):
            yield members.with_neighbours(np.sort(ranked[:size]), unranked)
            size = size * GROWTH if size < len(ranked) else members.count
        yield members.free

    def _keep_support(self) -> None:
        """Shrinks `proven` to the members whose multipliers count, if those are infeasible."""
        subset = self.proven
        assert subset is not None
        sizes, tried = self.ray[subset], {0, len(subset)}
        for share in NEGLIGIBLE_SHARES:
            # A member without a multiplier stays.
            support = subset[~(sizes <= share * np.nanmax(sizes, initial=0.0))]
            if len(support) not in tried and self._test(support) == "infeasible":
                return
            tried.add(len(support))

    def _filter(self) -> int:
        """Shrinks `proven`. Returns how many members stay only because no solve could decide."""
        members = self.members
        assert self.proven is not None
        is_needed, undecided, batch = np.zeros(members.count, bool), 0, 1
        while True:
            self._keep_support()
            classes = [each for each in members.series(self.proven) if not is_needed[each].any()]
            classes = sorted(
                filter(len, classes), key=lambda each: -np.nan_to_num(self.ray[each]).max()
            )
            # The classes with the least multipliers go first, and more of them after a success.
            while classes:
                batch = min(batch, len(classes))
                dropped = np.concatenate(classes[-batch:])
                rest = np.setdiff1d(self.proven, dropped)
                if (verdict := self._test(rest)) == "infeasible":
                    batch *= 2
                    break
                if batch > 1:
                    batch //= 2
                    continue
                is_needed[classes.pop()] = True
                if verdict == "undecided":
                    undecided += len(dropped)
            else:
                return undecided

    def _test(self, subset: Array) -> Verdict:
        """Makes the subset `proven` if it is infeasible."""
        # A barely infeasible set has a poor ray, while its minimax problem stays easy.
        verdict = self._by_minimax(subset) if self.members.has_minimax else "undecided"
        return self._by_ray(subset) if verdict == "undecided" else verdict

    def _by_ray(self, subset: Array) -> Verdict:
        trial = self.members.trial(subset)
        result = self._attempt(trial.problem)
        status = None if result is None else result.status
        if status == statuses.INFEASIBLE or (self.is_weak and status == self.problem.status):
            return self._decided("feasibility", subset, "infeasible", trial)
        is_feasible = status in (statuses.OPTIMAL, statuses.UNBOUNDED)
        return self._decided(
            "feasibility", subset, "feasible" if is_feasible else "undecided", trial
        )

    def _by_minimax(self, subset: Array) -> Verdict:
        trial = self.members.trial(subset, is_minimax=True)
        result = self._attempt(trial.problem)
        verdict: Verdict = "undecided"
        if result is not None and result.status == statuses.INFEASIBLE:
            verdict = "infeasible"
        elif result is not None and result.value is not None and result.status == statuses.OPTIMAL:
            if result.value > self.options.tol * _size_of_terms(trial.problem):
                verdict = "infeasible"
            elif result.value == 0 and not self.is_weak:
                verdict = "feasible"
        return self._decided("least violation", subset, verdict, trial)

    def _decided(self, step: str, subset: Array, verdict: Verdict, trial: Trial) -> Verdict:
        if verdict == "infeasible":
            self.proven, self.ray = subset, trial.multipliers()
        if self.options.verbose:
            entries = counted(len(subset), "entry", "entries")
            print(f"conflict {self._seconds():7.2f} s  {step} of {entries}: {verdict}", flush=True)
        return verdict

    def _attempt(self, trial: Problem) -> Result | None:
        # The copy of a geometric program is convex.
        mode: Mode = "qcp" if self.options.mode == "qcp" else "convex"
        options = replace(self.options, mode=mode, warm_start=False, callback=None)
        try:
            return self._solve(trial, options)
        except (DCPError, DQCPError, SolverError):
            return None

    def _solve(self, problem: Problem, options: Options) -> Result:
        left = None if options.time_limit is None else options.time_limit - self._seconds()
        if left is not None and left <= 0:
            raise Stopped("the time limit was reached")
        result = problem._solve(replace(options, time_limit=left, verbose=False))
        if result._limit == "interrupt":
            raise KeyboardInterrupt
        if result._limit == "time_limit":
            raise Stopped("the time limit was reached")
        return result

    def _seconds(self) -> float:
        return time.perf_counter() - self.started

    def _parts(self) -> list[tuple[Constraint | Variable, Array, str]]:
        members = self.members
        assert self.proven is not None
        # Of what held in every trial, the conflict lists what carries the ray.
        carrying = members.implied[self.ray[members.implied] != 0]
        found = members.by_group(np.union1d(self.proven, carrying))
        own = {*self.problem.constraints, *self.problem.variables()}
        return [
            (group.owner, group.in_owner(at), group.attribute if group.owner in own else "domain")
            for group, _, at in found
        ]

    def unfinished(self, reason: str) -> Conflict:
        opening = f"The search for a conflict could not finish, because {reason}."
        if self.proven is not None:
            ending = "These entries cannot hold together, but some may not be needed:"
            return Conflict(self._parts(), False, f"{opening} {ending}")
        if self.problem.status != statuses.INFEASIBLE:
            return Conflict([], False, f"{opening} The problem may or may not be feasible.")
        members = Members(self.problem, self.options.mode, self.problem.constraints)
        self.members, self.proven, self.ray = members, members.free, np.ones(members.count)
        return Conflict(self._parts(), False, f"{opening} No entry has been ruled out:")


FEASIBLE = Conflict([], True, "There is no conflict: the problem is feasible.")


def _size_of_terms(minimax: Problem) -> float:
    """Σ|multiplier|·|side| over the constraints. These terms cancel to give the optimal value."""
    total = 0.0
    for rule in minimax.constraints:
        if (multipliers := dual_sizes(rule)) is not None:
            for arg in rule.args:
                sizes = np.abs(dense_value(arg.value))
                is_entrywise = sizes.size == multipliers.size
                total += np.sum(multipliers * (sizes.ravel() if is_entrywise else sizes.max()))
    return total


def _scopes(problem: Problem, is_convex: bool) -> Iterator[tuple[list[Constraint], bool]]:
    """Ever more that may conflict: the constraints to search, and whether the objective stays."""
    constraints = list(dict.fromkeys(problem.constraints))
    yield constraints, False
    if is_convex and not problem.objective.expr.is_affine():
        if domain := problem.objective.expr.domain:
            yield constraints + domain, False
        # Those constraints give the domain's closure, and its edge may be the only feasible place.
        yield constraints, True
