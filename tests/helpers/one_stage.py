"""Cuts the driver's schedule down, so that one stepper must do the work."""

from dataclasses import replace

from apgmodel.engine import driver, schedule


def keep_stages(monkeypatch, name, *later):
    """Runs the first stage of this name whatever it costs, and then the `later` ones if wanted."""
    make = schedule.make_schedule

    def shortened(context, *options):
        stages = make(context, *options)
        if context.work.is_auxiliary:
            return stages
        first, *rest = (next(s for s in stages if s.name == each) for each in (name, *later))
        return [replace(first, is_wanted=lambda _: True), *rest]

    monkeypatch.setattr(driver, "make_schedule", shortened)
