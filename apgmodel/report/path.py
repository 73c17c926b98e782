"""`result.plot()`: the history, and for two unknowns the iterates on the model's contours."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..expressions import Parameter, Variable, leaves
from ..numerics.operators.base import Array
from .plane import Grid, Plane
from .plot import HUGE, plot_history
from .wording import counted, printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ..solving.result import Result

INFEASIBLE, OUTLINE = "0.88", "0.25"


def plot_result(result: Result) -> Figure:
    steps = f" ({', '.join(result.steps)})" if result.steps else ""
    title = f"{result.status} after {counted(result.iterations, 'iteration')}{steps}"
    figure, panels = plot_history(result.history, title, has_path(result))
    if "Iterates" in panels:
        draw_path(panels["Iterates"], result)
    return figure


def has_path(result: Result) -> bool:
    if result._model is None or sum(variable.free_size for variable in result._values) != 2:
        return False
    objective, constraints = result._model
    roots = [objective.expr, *(arg for rule in constraints for arg in rule.args)]
    return all(parameter.value is not None for parameter in leaves(roots, Parameter))


def draw_path(axes: Axes, result: Result) -> None:
    assert result._model is not None
    variables = list(result._values)
    # Any variables that the compiler added come after the user's.
    path = np.array([record.x[:2] for record in result.history if record.x is not None])
    path = path.reshape(-1, 2)
    path = path[(np.abs(path) < HUGE).all(axis=1)]
    answer = np.zeros((0, 2)) if result.x is None else result.x[None, :2]
    low, high = _window(np.vstack([path, answer]))
    _draw_model(axes, Plane(*result._model, variables).grid(low, high))
    if len(path):
        axes.plot(*path.T, ".-", color="C1", linewidth=1, label="checked iterates", zorder=4)
        axes.plot(*path[0], "o", color="C1", fillstyle="none", ms=9, label="first", zorder=4)
    if len(answer):
        axes.plot(*answer[0], "*", color="C3", ms=13, label="answer", zorder=5)
    names = [printable(name) for variable in variables for name in _entry_names(variable)]
    axes.set_xlabel(names[0], parse_math=False)
    axes.set_ylabel(names[1], parse_math=False)
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), title="Iterates")
    if axes.get_legend_handles_labels()[0]:
        axes.legend(fontsize="small")


def _window(points: Array) -> tuple[Array, Array]:
    """A square around the points, with room to see the set that they end on."""
    points = points[(np.abs(points) < HUGE).all(axis=1)]
    if not len(points):
        return np.full(2, -2.0), np.full(2, 2.0)
    low, high = points.min(axis=0), points.max(axis=0)
    reach = max(0.8 * (high - low).max(), np.abs(points[-1]).max())
    reach = reach if reach > 1e-100 else 1.0
    return (low + high) / 2 - reach, (low + high) / 2 + reach


def _draw_model(axes: Axes, grid: Grid) -> None:
    mesh = (grid.first, grid.second)
    domain = np.where(np.isnan(grid.objective), 1.0, -1.0)
    is_shaded = False
    for excess in (domain, *grid.inequalities):
        if not (excess > 0).any():
            continue
        largest = np.abs(excess[np.isfinite(excess)]).max(initial=0.0) or 1.0
        excess = np.clip(excess / largest, -1.0, 1.0)
        axes.contourf(*mesh, excess, levels=[0.0, 2.0], colors=INFEASIBLE, zorder=1)
        is_shaded = True
        if (excess < 0).any():
            axes.contour(*mesh, excess, levels=[0.0], colors=OUTLINE, linewidths=0.8, zorder=2)
    if is_shaded:
        axes.fill([], [], color=INFEASIBLE, label="infeasible")
    lines = [row for row in grid.equalities if (row < 0).any() and (row > 0).any()]
    for row in lines:
        axes.contour(*mesh, row, levels=[0.0], colors="C4", linewidths=2, zorder=3)
    if lines:
        axes.plot([], [], color="C4", linewidth=2, label="equality")
    values = grid.objective[~np.isnan(grid.objective)]
    # Quantiles space the contours evenly over the picture, however steep the objective is.
    levels = np.unique(np.quantile(values, np.linspace(0.02, 0.98, 12))) if values.size else values
    if len(levels) > 1:
        axes.contour(*mesh, grid.objective, levels, colors="C0", linewidths=0.6, linestyles="solid")


def _entry_names(variable: Variable) -> list[str]:
    if variable.size == 1:
        return [variable.name()]
    free = np.argwhere(variable.slot_numbers() >= 0)
    return [f"{variable.name()}[{', '.join(map(str, index))}]" for index in free]
