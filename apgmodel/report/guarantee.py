"""The steps that a solve took or would take, and what Lu and Mei's paper proves of them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..engine.schedule import DESCRIPTIONS, planned_stages
from ..model.protocols import Model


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


@np.errstate(all="ignore")
def planned_steps(model: Model) -> tuple[str, ...]:
    """What method="auto" tries from a cold start. It takes later kinds only if it needs them."""
    return planned_stages(model) if model.size else ()


def describe_steps(steps: tuple[str, ...], was_solved: bool, paper_algorithm: int) -> str:
    if steps == ("paper",):
        return (
            f"The last solve ran the paper's Algorithm {paper_algorithm}. Its default step rule is "
            "ours: each search starts near the last step. For the paper's rule, which starts at "
            'γ₀, pass settings=am.engine.Settings(step_rule="restart").'
        )
    if not steps:
        return "The last solve needed no steps." if was_solved else "No steps are needed."
    first, *later = (DESCRIPTIONS.get(kind, f"{kind} steps") for kind in steps)
    if was_solved:
        return f"The last solve took {', then '.join([first, *later])}."
    rest = f", and go on to {' and '.join(later)} if they are needed" if later else ""
    return f'method="auto" would begin with {first}{rest}.'


def describe_guarantee(theorem: Theorem | None, by_paper: bool, on_trust: bool) -> str:
    """`theorem` is that of the paper's algorithm, or None if h is more than cones."""
    sentences = []
    if not by_paper:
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
