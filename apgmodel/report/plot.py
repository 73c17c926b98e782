"""Pictures of one run's history: its residuals and steps, and its multipliers."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import pairwise
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ..engine import Record
from ..numerics.operators.base import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Each panel's title, the fields of a Record that it shows, and whether its scale is logarithmic.
PANELS = {
    "Residuals": (("stationarity", "feasibility"), True),
    "Objective": (("objective",), False),
    "Step size": (("step",), True),
    "Penalty": (("penalty",), True),
}
# A panel shows at most this many curves, and marks the points of a curve up to this many.
MOST_CURVES = 50
# A larger number would overflow matplotlib's axes.
HUGE = 1e100


def import_pyplot() -> ModuleType:
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("Plots need matplotlib: pip install 'apgmodel[plot]'.") from error
    return pyplot


def drawable(values: ArrayLike, logarithmic: bool) -> Array:
    """With NaN for the values that would overflow an axis, and for zeros on a logarithmic one."""
    values = np.array(values, dtype=float)
    is_shown = (np.abs(values) < HUGE) & ((values > 1 / HUGE) | (not logarithmic))
    return np.where(is_shown, values, np.nan)


def plot_history(
    history: Sequence[Record], title: str, with_path: bool = False
) -> tuple[Figure, dict[str, Axes]]:
    """A new pyplot figure and its panels by title. The panel for the path is left empty."""
    layout = [["Residuals", "Objective"], ["Step size", "Penalty"]]
    figure, panels = import_pyplot().subplot_mosaic(
        [[*row, "Iterates"] for row in layout] if with_path else layout,
        figsize=(11 if with_path else 7.5, 5),
        width_ratios=[1, 1, 1.7] if with_path else None,
        layout="constrained",
    )
    for name, (fields, logarithmic) in PANELS.items():
        panels[name].set(title=name, xlabel="iteration")
        _draw_history(panels[name], history, fields, logarithmic)
    figure.suptitle(title, parse_math=False)
    return figure, panels


def draw_multipliers(iterations: Sequence[int], panels: Sequence[tuple[str, Array]]) -> Figure:
    """Each panel is a title and an array with a row for each iteration and a column to a curve."""
    columns = min(3, len(panels))
    rows = math.ceil(len(panels) / columns)
    figure = import_pyplot().figure(figsize=(1 + 3.2 * columns, 2.8 * rows), layout="constrained")
    for number, (title, path) in enumerate(panels, 1):
        axes = figure.add_subplot(rows, columns, number, xlabel="iteration")
        largest = np.sort(np.argsort(-np.abs(path[-1]), kind="stable")[:MOST_CURVES])
        if len(largest) < path.shape[1]:
            axes.set_ylabel(f"the largest {len(largest)} of {path.shape[1]:,}")
        marker = "." if len(iterations) <= MOST_CURVES else ""
        axes.plot(iterations, drawable(path[:, largest], False), marker=marker, linewidth=1)
        axes.set_title(title, parse_math=False, fontsize="medium")
        axes.locator_params("x", nbins=5, integer=True)
        axes.grid(alpha=0.3)
    return figure


def _draw_history(
    axes: Axes, history: Sequence[Record], fields: Sequence[str], logarithmic: bool
) -> None:
    iterations = [record.iteration for record in history]
    marker = "." if len(history) <= MOST_CURVES else ""
    for number, field in enumerate(fields):
        values = drawable([getattr(record, field) for record in history], logarithmic)
        if not np.isnan(values).all():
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
    axes.locator_params("x", nbins=5, integer=True)
    axes.grid(alpha=0.3)
    for before, after in pairwise(history):
        if after.kind != before.kind != "start":
            axes.axvline(before.iteration, color="0.4", linestyle=":", linewidth=1)
            label = axes.text(before.iteration, 0.03, f"to {after.kind}", rotation=90, size=8)
            label.set(transform=axes.get_xaxis_transform(), ha="right", va="bottom")
