"""Cuts the schedule down, so that one stepper must do the work."""

from dataclasses import replace

from apgmodel.engine import schedule
from apgmodel.solving import answer

STAGES = {
    "newton": schedule.LAST_NEWTON,
    "interior": schedule.INTERIOR,
    "careful interior": schedule.CAREFUL_INTERIOR,
    "polishing": schedule.POLISHING,
}


def keep_stages(monkeypatch, *names):
    """The user's solve runs only these stages. Auxiliary solves keep the whole schedule."""

    def only(stage, is_auxiliary):
        def is_wanted(traits, progress):
            is_for_this_solve = progress.context.work.is_auxiliary == is_auxiliary
            return is_for_this_solve and stage.is_wanted(traits, progress)

        return replace(stage, is_wanted=is_wanted)

    stages = [only(STAGES[name], False) for name in names]
    monkeypatch.setattr(answer, "SCHEDULE", stages + [only(s, True) for s in schedule.SCHEDULE])
