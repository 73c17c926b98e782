"""Translates a problem for CVXPY: a convex one as it was proved, and any other as written."""

from __future__ import annotations

import warnings
from typing import Any

import cvxpy as cp
import numpy as np

from ... import expressions as ex
from ...compiler.convexity import Proof
from ...compiler.reductions import Statement
from ...compiler.reductions.graph_forms import write_graph_forms
from ...expressions.implicit import ImplicitConstraint
from ...problem import Problem
from ...solving.options import Mode
from .complex_proofs import proved
from .outbound_affine import shaped
from .outbound_modes import LogLogWalk, QuasiconvexWalk
from .outbound_walk import Walk
from .twins import Twins

WALKS: dict[Mode, type[Walk]] = {"convex": Walk, "gp": LogLogWalk, "qcp": QuasiconvexWalk}


class CvxpyProblem(cp.Problem):
    """A CVXPY problem that knows the problem it came from."""

    _twins: Twins

    def twin(self, item: Any) -> Any:
        """The other side's variable, parameter or constraint."""
        return self._twins[item]


def mode_of(problem: Problem, asked: Mode | None = None) -> Mode:
    """The mode that is asked for, or else the first whose rules hold. Raises if they do not."""
    if not isinstance(problem, Problem):
        kind = f"{type(problem).__module__}.{type(problem).__name__}"
        raise TypeError(f"expected an apgmodel Problem, not a {kind}.")
    fits = {"convex": problem.is_dcp, "gp": problem.is_dgp, "qcp": problem.is_dqcp}
    for mode in WALKS if asked is None else (asked,):
        if fits[mode]():
            return mode
    # This raises the refusal that a solve would, which names the term.
    problem.compile(gp=asked == "gp", qcp=asked == "qcp")
    return asked or "convex"


def translate_out(problem: Problem, mode: Mode) -> CvxpyProblem:
    if mode == "qcp" and problem.is_dcp():
        mode = "convex"
    proof, stated, frozen = _stated(problem, mode)
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        # CVXPY's advice on spelling and speed would be about our spelling, not the user's.
        warnings.simplefilter("ignore")
        walk = WALKS[mode](proof, frozen)
        expr = walk.expression(proof.objective)
        constraints = [walk.constraint(rule) for rule in proof.constraints]
        variables = problem.variables()
        # One that the rewriting has cancelled must still get a value.
        lost = [walk.expression(x) for x in variables if x not in walk.done]
        walk.implied += [x == x for x in lost]
        goal = cp.Maximize if isinstance(problem.objective, ex.Maximize) else cp.Minimize
        leaves = [*variables, *(each for each in problem.parameters() if each not in frozen)]
        pairs = [(leaf, walk.expression(leaf)) for leaf in leaves]
        result = CvxpyProblem(goal(shaped(expr, ())), constraints + walk.implied)
        if mode != "convex":
            _require_mode(result, problem, mode)
    result._twins = Twins([*pairs, *zip(stated, constraints, strict=False)], frozen)
    return result


def _stated(problem: Problem, mode: Mode) -> tuple[Proof, list[ex.Constraint], set[ex.Parameter]]:
    """The model to translate, the user's constraints behind its first ones, and what is frozen.

    A function that is defined by an optimization problem goes over as that problem.
    """
    maximize = isinstance(problem.objective, ex.Maximize)
    objective, constraints = problem.objective.expr, problem.constraints
    if mode != "convex":
        return Proof(objective, constraints), constraints, set()
    stated, frozen = constraints, set[ex.Parameter]()
    if reduced := write_graph_forms(Statement(objective, maximize, tuple(constraints))):
        stated = [rule for rule in constraints if not isinstance(rule, ImplicitConstraint)]
        pairs = zip(reduced.after.constraints, reduced.origins(), strict=True)
        added_last = sorted(pairs, key=lambda pair: isinstance(pair[1], ImplicitConstraint | None))
        objective, constraints = reduced.after.objective, [rule for rule, _ in added_last]
        frozen.update(reduced.held)
    proof = proved(objective, constraints, maximize)
    return proof, stated, set(problem.parameters()) if proof.depends_on_values else frozen


def _require_mode(copy: Any, problem: Problem, mode: Mode) -> None:
    """Our rules take more than CVXPY's, such as a coefficient of zero in a posynomial."""
    written = [problem.objective, *problem.constraints]
    for number, part in enumerate([copy.objective, *copy.constraints]):
        if not (part.is_dgp() if mode == "gp" else part.is_dqcp()):
            rules = "DGP" if mode == "gp" else "DQCP"
            name = written[number] if number < len(written) else part
            raise ValueError(f"CVXPY cannot state {name}: it is beyond CVXPY's {rules} rules.")
