"""The stages of a solve, in their order. The driver runs them, and explain() reads them.

The driver goes down the schedule, and runs each stage whose `is_wanted` holds, until a point passes
the certificate. `result.steps` has the names of the stages that ran, each once. As a rule the first
stage that is wanted finishes the solve, and the first line that fits in this table names it.

*Rows* are the constraints and nonsmooth terms that do not fit into the prox of P. Bounds fit, and
so do one norm, ball or cone on each variable, and one equality such as sum(x) == 1. A *small* LP or
QP has up to 350 variables and rows together. The other sizes are rough, since `Traits` compares the
counted work of the steps.

    Solved before, with new Parameters
        a small LP or QP, or a sparse one with up to 175 active inequalities:         active-set
        an LP, QP or SOCP, or a smooth loss, that interior steps solved exactly:      active-set
    No rows, and a smooth objective
        alone, of up to about 150 variables and 150,000 numbers of data:              newton
        alone, and larger:                                                            quasi-newton
        with bounds, norms or other proxes:                                           apg
    A small LP or QP of up to 25 variables or up to 25 inequalities, where each
    entry of an abs, pos or norm1 in the objective counts as both:                    active-set
    Over 200 small blocks that share no variable, and have rows:                      blocks
    Over 4,000 variables and rows, all affine, with a quadratic objective at most
        a picture, or a cold LP of over 10,000 variables, 20 for each row:            primal-dual
        a random sparse pattern, whose factorization would fill in:                   primal-dual
    A smooth loss of most variables, with rows, that is costly to factor:             apg
    A smooth loss other than squares, of over 200,000 numbers, with up to 200 rows:   newton
    Any other, such as a larger LP or QP, or a cone program:                          interior

Some stages usually hand over. "active-set" is followed by "interior" if there is no solution, or if
many active constraints have changed. On a wide LP, "primal-dual" may end with "interior" steps on
the variables that still move. An ill-conditioned model goes from "apg" to "interior" or "newton".
If equalities fix variables, as x[0] == start does, the second solve is by "interior" steps again,
since only a first solve is presolved. "active-set" then begins with the third.

The rules read the traits and the progress, never which stage ran. A later stage goes on from the
best point if that is near the solution, and otherwise from the latest.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from ..model.protocols import Model
from .context import Context
from .first_order_rules import accelerated_is_slow
from .monitor import Monitor
from .points import Step
from .progress import SHARP, Progress
from .steps.active_set import pivot_steps
from .steps.first_order import augmented_lagrangian_steps
from .steps.interior import careful_steps, interior_steps, last_face_steps
from .steps.newton import newton_steps
from .steps.primal_dual import primal_dual_steps, suits_primal_dual
from .steps.quasi_newton import quasi_newton_steps
from .steps.stacked import block_steps
from .steps.working_set import largest_working_set, working_set_steps
from .traits import COUPLED_STEPS, Traits
from .verdict import has_reached_precision

DESCRIPTIONS = {
    "active-set": "active-set steps",
    "primal-dual": "restarted primal-dual steps",
    "quasi-newton": "limited-memory BFGS steps",
    "apg": "tuned accelerated proximal gradient steps",
    "blocks": "interior and Newton steps on all blocks together",
    "newton": "semismooth Newton steps",
    "interior": "interior-point steps",
}
# Newton steps on a model that suits them give way to interior ones after this many.
NEWTON_TRIAL = 50
# As `SHARP`, for accelerated steps on a small model.
ACCELERATED_SHARPNESS = 1e-2

Rule = Callable[[Traits, Progress], bool]


@dataclass(frozen=True)
class Stage:
    # What `result.steps` shows: a key of DESCRIPTIONS.
    name: str
    steps: Callable[[Traits, Progress], Iterator[Step]]
    # Asked when the stage's turn comes.
    is_wanted: Rule = lambda traits, progress: True
    # Asked after each step. Without it, the stage ends when its stepper does.
    should_leave: Rule = lambda traits, progress: False
    # A trial that does not come near the solution is skipped in the next few solves of the problem.
    is_trial: bool = False
    # The price of a step that factors a matrix. The step must fit the time limit, and may be worth
    # BLAS's threads.
    step_price: Callable[[Traits], float] | None = None
    # The share of the tolerance to which the stage drives stationarity.
    sharpness: Callable[[Traits], float] = lambda traits: 1.0
    # Whether a point that passes without exact zeros is left for the next stage to mend.
    may_end_inexact: Callable[[Traits], bool] = lambda traits: False


def _wants_newton(traits: Traits, progress: Progress) -> bool:
    if progress.has_near_point:
        return True
    if traits.suits_accelerated and not traits.is_smooth:
        # Accelerated steps were slow to find the active set, and Newton steps would be slow too.
        return traits.suits_newton and traits.is_costly_to_factor
    return traits.suits_newton


def _should_give_way_to_interior(traits: Traits, progress: Progress) -> bool:
    """For Newton steps. Once they have an exact point that passes, they may sharpen it."""
    most = NEWTON_TRIAL if traits.suits_newton else COUPLED_STEPS
    is_done = progress.passes and progress.is_exact
    return progress.iterations >= most and not is_done and traits.interior is not None


def _active_set_steps(traits: Traits, progress: Progress) -> Iterator[Step]:
    if traits.suits_pivots:
        return pivot_steps(progress.context)
    return last_face_steps(progress.context, traits.interior)


ACTIVE_SET = Stage(
    "active-set",
    _active_set_steps,
    is_wanted=lambda traits, _: traits.suits_pivots or traits.has_last_face,
    is_trial=True,
)
# For a large model with a sparse answer. Each round is a solve of a few entries, mostly by APG.
WORKING_SETS = Stage(
    "apg",
    lambda _, p: working_set_steps(p.context, p.resume),
    is_wanted=lambda _, p: largest_working_set(p.context.model) > 0,
)
PRIMAL_DUAL = Stage(
    "primal-dual",
    lambda traits, p: primal_dual_steps(p.context, p.resume, traits.interior_price),
    is_wanted=lambda traits, _: traits.suits_primal_dual,
    is_trial=True,
)
QUASI_NEWTON = Stage(
    "quasi-newton",
    lambda _, p: quasi_newton_steps(p.context, p.resume, p.resume_scaling()),
    is_wanted=lambda traits, _: traits.is_smooth and traits.suits_accelerated,
    should_leave=lambda traits, p: accelerated_is_slow(p, traits.price),
    is_trial=True,
)
ACCELERATED = Stage(
    "apg",
    lambda _, p: augmented_lagrangian_steps(
        p.context, p.resume, p.resume_scaling(), p.context.settings
    ),
    is_wanted=lambda traits, _: not traits.is_smooth and traits.suits_accelerated,
    should_leave=lambda traits, p: accelerated_is_slow(p, traits.price),
    is_trial=True,
    sharpness=lambda traits: ACCELERATED_SHARPNESS if traits.is_worth_sharpening else 1.0,
)
BLOCKS = Stage(
    "blocks",
    lambda _, p: block_steps(p.context),
    is_wanted=lambda traits, _: traits.has_many_blocks,
    is_trial=True,
)
NEWTON = Stage(
    "newton",
    lambda _, p: newton_steps(p.context, p.resume, p.resume_scaling(), p.has_good_multipliers),
    is_wanted=_wants_newton,
    step_price=lambda traits: traits.newton_step,
    should_leave=_should_give_way_to_interior,
    sharpness=lambda _: SHARP,
    is_trial=True,
)
INTERIOR = Stage(
    "interior",
    lambda traits, p: interior_steps(p.context, traits.interior),
    is_wanted=lambda traits, _: traits.interior is not None,
    step_price=lambda traits: traits.interior_step,
    may_end_inexact=lambda traits: traits.can_afford_polishing,
)
# Takes a near point the rest of the way, and makes its zeros and bounds exact.
POLISHING = replace(NEWTON, is_wanted=lambda _, p: p.has_near_point, is_trial=False)
# On a costlier lifting, with cones for the smooth terms and an orthogonal basis for the variables.
CAREFUL_INTERIOR = replace(INTERIOR, steps=lambda _, p: careful_steps(p.context))
LAST_NEWTON = replace(
    POLISHING, is_wanted=lambda *_: True, should_leave=lambda _, p: has_reached_precision(p)
)

SCHEDULE = (
    ACTIVE_SET,
    WORKING_SETS,
    PRIMAL_DUAL,
    QUASI_NEWTON,
    ACCELERATED,
    BLOCKS,
    NEWTON,
    INTERIOR,
    # The rest are for a model on which the stages above fell short.
    POLISHING,
    CAREFUL_INTERIOR,
    LAST_NEWTON,
)
# For a bisection, in which a vertex of one level's feasible set is a poor point to go on from.
SCHEDULE_WITHOUT_VERTICES = SCHEDULE[1:]
# For method="apg", which never factors a matrix for a step.
FIRST_ORDER_SCHEDULE = (
    WORKING_SETS,
    Stage(
        PRIMAL_DUAL.name,
        lambda _, p: primal_dual_steps(p.context, p.resume),
        is_wanted=lambda _, p: suits_primal_dual(p.context),
    ),
    Stage(ACCELERATED.name, ACCELERATED.steps),
)


def interior_within(budget: float) -> tuple[Stage, ...]:
    """For the working set of primal-dual steps. The budget is in first-order iterations."""
    interior = replace(INTERIOR, is_wanted=lambda traits, _: traits.interior_price(budget) < budget)
    return interior, POLISHING


def planned_stages(model: Model) -> tuple[str, ...]:
    """The names of the stages that a cold start would run, in order, if each fell short."""
    context = Context.of(model, Monitor(), tol=1e-6)
    traits, progress = Traits(context), Progress(context, None)
    return tuple(dict.fromkeys(s.name for s in SCHEDULE if s.is_wanted(traits, progress)))
