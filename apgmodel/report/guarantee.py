"""The steps that a solve took or would take, and what Lu and Mei's paper proves of them."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..engine.schedule import DESCRIPTIONS, planned_stages
from ..engine.settings import Settings, apg_step, proximal_al_penalty, proximal_point_start
from ..model.protocols import Model
from .wording import counted, printable

if TYPE_CHECKING:
    from ..solving.result import Result


class Run(NamedTuple):
    """The options of a solve that `explain()` reports. A stepper itself may not be picklable."""

    is_stepper: bool
    tol: float
    settings: Settings | None


class Theorem(NamedTuple):
    name: str
    algorithm: int
    # The order of the number of gradients, as text and as LaTeX.
    bound: str
    bound_latex: str
    goal: str
    assumption: str


LOG = ("O(log(1/ε))", r"O(\log(1/\varepsilon))")
ROOT = ("O(ε^(−1/2) log(1/ε))", r"O(\varepsilon^{-1/2} \log(1/\varepsilon))")
LINEAR = ("O(ε^(−1) log(1/ε))", r"O(\varepsilon^{-1} \log(1/\varepsilon))")
RESIDUAL = ("a point with dist(0, ∇f + ∂P) ≤ ε", "a minimizer exists")
KKT = ("an ε-KKT point", "a KKT point exists")
# By whether g has rows, and whether μ > 0.
THEOREMS = {
    (False, True): Theorem("Theorem 3", 2, *LOG, *RESIDUAL),
    (False, False): Theorem("Theorem 4", 4, *ROOT, *RESIDUAL),
    (True, False): Theorem("Theorem 5(ii)", 5, *LINEAR, *KKT),
    (True, True): Theorem("Theorem 5(iii)", 5, *ROOT, *KKT),
}
PRINTED_RULE = 'For the paper\'s rule, pass settings=am.engine.Settings(step_rule="restart").'
STEP_RULES = {
    "restart": "That step rule is the paper's own: each search starts at γ₀.",
    "carry": f"That step rule is ours: each search starts at the last step. {PRINTED_RULE}",
    "grow": f"That step rule is ours: each search starts near the last step. {PRINTED_RULE}",
}


@np.errstate(all="ignore")
def planned_steps(model: Model) -> tuple[str, ...]:
    """What method="auto" tries from a cold start. It takes later kinds only if it needs them."""
    return planned_stages(model) if model.size else ()


def describe_plan(steps: tuple[str, ...]) -> str:
    if not steps:
        return "No steps are needed."
    first, *later = (DESCRIPTIONS[kind] for kind in steps)
    rest = f", and go on to {' and '.join(later)} if they are needed" if later else ""
    return f'method="auto" would begin with {first}{rest}.'


def describe_solve(result: Result, algorithm: int, mu: float) -> str:
    """`algorithm` is the one of the paper's that suits the model."""
    run, steps = result._run, result.steps
    if not steps:
        return "The last solve needed no steps."
    if is_by_stepper(result):
        what, details = f"ran the stepper {printable(steps[0])}", ""
    elif steps == ("paper",):
        settings = run.settings if run and run.settings else Settings()
        what = f"ran the paper's Algorithm {algorithm}"
        details = " " + _describe_settings(settings, algorithm, mu)
    else:
        what, details = "took " + ", then ".join(DESCRIPTIONS.get(s, s) for s in steps), ""
    tolerance = f" with tol={run.tol:g}" if run else ""
    work = counted(result.iterations, "iteration")
    return f"The last solve {what}. It ended {result.status} after {work}{tolerance}.{details}"


def is_by_stepper(result: Result) -> bool:
    run = result._run
    return run is not None and run.is_stepper


def _describe_settings(settings: Settings, algorithm: int, mu: float) -> str:
    """With the defaults filled in that depend on the problem."""
    if algorithm == 2:
        values = {"gamma0": apg_step(settings, mu)}
    elif algorithm == 4:
        values = dict(zip(("gamma0", "rho0"), proximal_point_start(settings), strict=True))
    else:
        values = {"rho0": proximal_al_penalty(settings, mu)}
    others = ("alpha0", "delta", "M", *(() if algorithm == 2 else ("eta0", "zeta", "sigma")))
    values |= {name: getattr(settings, name) for name in others}
    listed = ", ".join(f"{name}={value:g}" for name, value in values.items())
    rule = settings.step_rule
    return f'Its settings were {listed} and step_rule="{rule}". {STEP_RULES[rule]}'


def describe_guarantee(theorem: Theorem | None, result: Result | None, on_trust: bool) -> str:
    """`theorem` is that of the paper's algorithm, or None if h is more than cones."""
    sentences, by_paper = [], result is not None and result.steps == ("paper",)
    if result is not None and is_by_stepper(result):
        sentences.append(
            "Nothing is assumed of a stepper. Each of its iterates is judged by the same "
            "certificate of the KKT conditions as the answers of the default method."
        )
    elif not by_paper:
        sentences.append(
            "The paper proves no bound for the tuned steps. Whichever kind is taken, the answer is "
            "judged by one certificate of the KKT conditions."
        )
    if theorem is None:
        sentences.append(
            'No theorem of the paper covers this model, even with method="paper": Theorem 5 is '
            "about cone constraints, and here h also holds other sets or terms."
        )
        return " ".join(sentences)
    lead = "By" if by_paper else 'With method="paper", by'
    sentences.append(
        f"{lead} {theorem.name}, Algorithm {theorem.algorithm} reaches {theorem.goal} within "
        f"{theorem.bound} gradients, if {theorem.assumption}."
    )
    if on_trust:
        sentences.append(
            "This also assumes that the terms computed as written, or given as your own functions, "
            "are convex, and that their gradients are locally Lipschitz."
        )
    return " ".join(sentences)
