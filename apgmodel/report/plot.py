"""`result.plot()`: the history of a solve."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from ..engine import Record
from .path import HUGE, draw_path, has_path
from .wording import counted

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ..solving.result import Result

# Each panel's title, the fields of a Record that it shows, and whether its scale is logarithmic.
PANELS = {
    "Residuals": (("stationarity", "feasibility"), True),
    "Objective": (("objective",), False),
    "Step size": (("step",), True),
    "Penalty": (("penalty",), True),
}
MOST_MARKED = 60


def plot_result(result: Result) -> Figure:
    """A new pyplot figure. Its axes are labelled by their titles, and nothing is shown or saved."""
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError(
            "result.plot() needs matplotlib: pip install 'apgmodel[plot]'."
        ) from error

    layout = [["Residuals", "Objective"], ["Step size", "Penalty"]]
    if with_path := has_path(result):
        layout = [[*row, "Iterates"] for row in layout]
    figure, panels = pyplot.subplot_mosaic(
        layout,  # type: ignore[arg-type]
        figsize=(11 if with_path else 7.5, 5),
        width_ratios=[1, 1, 1.7] if with_path else None,
        layout="constrained",
    )
    for title, (fields, logarithmic) in PANELS.items():
        panels[title].set(title=title, xlabel="iteration")
        _draw_history(panels[title], result.history, fields, logarithmic)
    if with_path:
        draw_path(panels["Iterates"], result)
    steps = f" ({', '.join(result.steps)})" if result.steps else ""
    figure.suptitle(f"{result.status} after {counted(result.iterations, 'iteration')}{steps}")
    return figure


def _draw_history(
    axes: Axes, history: Sequence[Record], fields: Sequence[str], logarithmic: bool
) -> None:
    from matplotlib.ticker import MaxNLocator

    iterations = [record.iteration for record in history]
    marker = "." if len(history) <= MOST_MARKED else ""
    for number, field in enumerate(fields):
        values = np.array([getattr(record, field) for record in history], dtype=float)
        # An exact zero has no place on a logarithmic scale.
        shown = (np.abs(values) < HUGE) & ((values > 1 / HUGE) | (not logarithmic))
        if shown.any():
            values[~shown] = np.nan
            axes.plot(iterations, values, marker=marker, color=f"C{number}", label=field)
    if not axes.lines:
        axes.text(0.5, 0.5, "none in this run", ha="center", color="0.4", transform=axes.transAxes)
        axes.set(xticks=[], yticks=[], xlabel="")
        return
    if logarithmic:
        axes.set_yscale("log")
    if len(fields) > 1:
        axes.legend(fontsize="small")
    axes.set_xlim(0, 1.04 * max(iterations[-1], 1))
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    axes.grid(alpha=0.3)
    for before, after in pairwise(history):
        if after.kind != before.kind != "start":
            axes.axvline(before.iteration, color="0.4", linestyle=":", linewidth=1)
            label = axes.text(before.iteration, 0.03, f"to {after.kind}", rotation=90, size=8)
            label.set(transform=axes.get_xaxis_transform(), ha="right", va="bottom")
