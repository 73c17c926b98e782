"""The order in which the steppers are tried. The driver runs it, and explain() reads it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from ..model.protocols import Model
from .context import Context, SolvePart
from .costs import ACTIVE_SET_TRIAL, Costs
from .monitor import Monitor
from .points import Estimate, Step, proposing
from .progress import Progress
from .retries import is_due
from .settings import Settings
from .steps.active_set import active_set_steps, follows_a_change
from .steps.first_order import first_order_steps, needs_patience
from .steps.interior import InteriorMethod, interior_steps
from .steps.newton import newton_steps
from .steps.primal_dual import suits_primal_dual
from .steps.quasi_newton import quasi_newton_steps
from .steps.working_set import largest_working_set, working_set_steps

# The kinds of step, by their names in `result.steps`.
KINDS = {
    "apg": "tuned accelerated proximal gradient steps",
    "quasi-newton": "limited-memory BFGS steps",
    "active-set": "active-set steps",
    "newton": "semismooth Newton steps",
    "interior": "interior-point steps",
}
FACTORING_KINDS = ("newton", "interior")
# The Newton steps that are tried before interior ones: from a good point, and where they are
# expected to be enough.
WARM_STEPS, SEMISMOOTH_STEPS = 8, 50
# On a small model with rows, this many cost as much as a whole solve by interior steps.
SMALL_SEMISMOOTH_STEPS = 15
# Without curvature, a warm start helps only if the active rows have hardly changed.
FLAT_WARM_STEPS = 3
# The Newton steps after interior ones: to make a point exact that passes, and to make one pass.
POLISHING_STEPS, RESCUE_STEPS = 12, 40
# A point that passes may still be off by √tol. These steps are cheap enough near the end to go on
# until stationarity is this share of the tolerance.
NEWTON_SHARPNESS, FIRST_ORDER_SHARPNESS = 1e-3, 1e-2

Rule = Callable[[Progress], bool]


@dataclass(frozen=True)
class Stage:
    name: str
    # Its key in KINDS, or None if it takes no steps.
    kind: str | None
    steps: Callable[[Progress], Iterator[Step]]
    # Asked when its turn comes.
    is_wanted: Rule = lambda progress: True
    # Asked after each step. Without it, the stage ends when its stepper does.
    should_leave: Rule = lambda progress: False
    # The work of one step, if that may be too much for a time limit or worth BLAS's threads.
    step_cost: Callable[[], float] = lambda: 0.0
    # It aims at this share of the tolerance in stationarity.
    sharpness: float = 1.0
    # Whether its best point may pass without exact zeros, for the next stage to mend.
    may_end_inexact: bool = False


def make_schedule(
    context: Context,
    start: Estimate | None,
    second_order: bool,
    settings: Settings,
    solve_part: SolvePart,
    is_main: bool = True,
) -> list[Stage]:
    """For a warm start, or a cold one if `start` is None. Making it costs nothing."""
    model, costs = context.model, Costs(context, start)
    # A point from an earlier solve is as sharp as it needs to be.
    is_sharpened = costs.is_small and is_main and (start is None or start.y is None)
    first_order = _first_order(context, costs, settings, second_order, is_sharpened)
    stages = [] if start is None else [_warm_start(context, start)]
    if second_order and costs.is_warm:
        # After a change of Parameters, judging the start would cost as much as these steps do.
        stages.insert(0 if follows_a_change(model, start) else 1, _active_set(context, costs))
    if largest_working_set(model):
        stages.append(
            Stage(
                "working sets",
                "apg",
                lambda p: working_set_steps(context, p.resume, solve_part),
            )
        )
    stages.append(first_order)
    last = first_order
    if second_order:
        last = _newton("newton", context, costs, lambda p: True, lambda p: math.inf)
        stages += [] if costs.is_warm else [_active_set(context, costs)]
        stages += [*_second_order(context, costs), last]
    # A start that is far off can do worse than none.
    return stages if start is None else [*stages, Stage("cold start", None, _start_cold), last]


def _warm_start(context: Context, start: Estimate) -> Stage:
    return Stage("warm start", None, lambda _: iter([proposing(context.complete(start))]))


def _start_cold(progress: Progress) -> Iterator[Step]:
    progress.start_cold()
    return iter(())


def _first_order(
    context: Context, costs: Costs, settings: Settings, second_order: bool, is_sharpened: bool
) -> Stage:
    model = context.model

    def accelerated(p: Progress) -> Iterator[Step]:
        return first_order_steps(context, p.resume, context.scaling_at(p.resume_point), settings)

    def quasi_newton(p: Progress) -> Iterator[Step]:
        return quasi_newton_steps(context, p.resume, context.scaling_at(p.resume_point))

    def should_leave(p: Progress) -> bool:
        if needs_patience(p.resume_point, p.iterations, lambda: costs.second_order_iterations):
            return False
        return p.has_new_point and costs.first_order_is_slow(p)

    if not second_order:
        return Stage("first order", "apg", accelerated)
    is_smooth = model.simple.is_zero and not model.rows
    return Stage(
        "first order",
        "quasi-newton" if is_smooth else "apg",
        quasi_newton if is_smooth else accelerated,
        is_wanted=lambda _: suits_primal_dual(context) or costs.starts_first_order(),
        should_leave=should_leave,
        sharpness=FIRST_ORDER_SHARPNESS if is_sharpened and not is_smooth else 1.0,
    )


def _active_set(context: Context, costs: Costs) -> Stage:
    def steps(p: Progress) -> Iterator[Step]:
        form, budget = costs.row_form, ACTIVE_SET_TRIAL * costs.small_interior_solve
        start = costs.start if costs.start and costs.is_warm else p.resume
        return iter(()) if form is None else active_set_steps(context, form, start, budget)

    def is_wanted(p: Progress) -> bool:
        return costs.row_form is not None and (not costs.is_warm or is_due("active set", p))

    return Stage("active set", "active-set", steps, is_wanted)


def _second_order(context: Context, costs: Costs) -> list[Stage]:
    def prefers_interior(p: Progress) -> bool:
        return costs.prefers_interior("first order" in p.stages)

    def follows_interior(p: Progress) -> bool:
        return p.stages[-1:] in (["interior"], ["careful interior"]) and p.has_near_point

    def wants_newton_first(p: Progress) -> bool:
        if costs.needs_lifting:
            return False
        if costs.is_warm and not p.has_near_point:
            if is_due("first newton", p):
                return True
            return costs.interior is None if costs.is_small else not prefers_interior(p)
        return p.has_good_multipliers or not prefers_interior(p)

    def first_budget(p: Progress) -> float:
        """Asked in stages, since `prefers_interior` may lift the model, which quick runs avoid."""
        if p.iterations < FLAT_WARM_STEPS:
            return FLAT_WARM_STEPS
        if not (context.model.has_curvature or p.has_near_point) and prefers_interior(p):
            return FLAT_WARM_STEPS
        if p.iterations < WARM_STEPS:
            return WARM_STEPS
        if prefers_interior(p):
            return WARM_STEPS
        most = SMALL_SEMISMOOTH_STEPS if costs.is_small and context.model.rows else SEMISMOOTH_STEPS
        return most if p.iterations < most or costs.interior else math.inf

    def polishing_budget(p: Progress) -> float:
        return POLISHING_STEPS if p.error <= context.tol else RESCUE_STEPS

    polishing = _newton("polishing", context, costs, follows_interior, polishing_budget)
    return [
        _newton("first newton", context, costs, wants_newton_first, first_budget),
        _interior("interior", context, lambda: costs.interior),
        polishing,
        _interior("careful interior", context, lambda: costs.interior and costs.careful_interior),
        polishing,
    ]


def _newton(
    name: str, context: Context, costs: Costs, is_wanted: Rule, budget: Callable[[Progress], float]
) -> Stage:
    def steps(p: Progress) -> Iterator[Step]:
        scaling = context.scaling_at(p.resume_point)
        return newton_steps(context, p.resume, scaling, p.has_good_multipliers)

    def should_leave(p: Progress) -> bool:
        is_sharpening = p.passes > 0 and p.is_exact
        return not is_sharpening and p.iterations >= budget(p)

    return Stage(
        name, "newton", steps, is_wanted, should_leave, lambda: costs.newton_step, NEWTON_SHARPNESS
    )


def _interior(name: str, context: Context, method: Callable[[], InteriorMethod | None]) -> Stage:
    def steps(_: Progress) -> Iterator[Step]:
        found = method()
        return iter(()) if found is None else interior_steps(context, found)

    def step_cost() -> float:
        found = method()
        return 0.0 if found is None else found.cost

    return Stage(
        name,
        "interior",
        steps,
        lambda _: method() is not None,
        step_cost=step_cost,
        may_end_inexact=True,
    )


def planned_kinds(model: Model) -> tuple[str, ...]:
    """The kinds of step that a cold start would take, in order, if each stage fell short."""
    context = Context.of(model, Monitor(), tol=1e-6)
    progress, kinds = Progress(context, None), []
    for stage in make_schedule(context, None, True, Settings(), lambda *_: (None, None)):
        if stage.kind is not None and stage.kind not in kinds and stage.is_wanted(progress):
            kinds.append(stage.kind)
            progress.begin_stage(stage.name)
    return tuple(kinds)
