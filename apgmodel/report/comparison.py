"""What `problem.compare()` returns: the runs of several methods, as a table and as one plot."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..numerics.operators.base import Array
from .plot import MOST_CURVES, drawable, import_pyplot
from .wording import encodable, formatted, printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ..solving.result import Result

# For each choice of horizontal axis, the field of a Record and the axis's label.
AXES = {
    "gradients": ("gradient_evaluations", "gradient evaluations"),
    "iterations": ("iteration", "iterations"),
    "time": ("seconds", "seconds"),
}
# Takes the best result and a number of iterations of the paper's Algorithm 1. Gives, for each
# iteration, the gradients so far and the bound on the gap.
Bound = Callable[["Result", int], tuple[Array, Array]]


class Comparison(Sequence["Result"]):
    """The `Result` of each method, in order. It prints as a table.

    Index it by position, or by a method's name.

    Attributes:
        names: The methods' names.
        seconds: The time of each solve, without compiling. A stepper's includes the certificate
            of each iterate.
        best: The result that gaps are measured from. Without coupling constraints it is the one
            with the best value. With them a better value may be infeasible, so it is the one that
            is nearest to the KKT conditions. It is None if the problem is infeasible or
            unbounded, or no method found a point.
    """

    def __init__(
        self,
        names: Sequence[str],
        results: Sequence[Result],
        seconds: Sequence[float],
        best: Result | None,
        bound: Bound | None,
    ) -> None:
        self.names, self.seconds, self.best = tuple(names), tuple(seconds), best
        self._results, self._bound = tuple(results), bound

    def __len__(self) -> int:
        return len(self._results)

    def __iter__(self) -> Iterator[Result]:
        return iter(self._results)

    def __getitem__(self, key: Any) -> Any:
        if not isinstance(key, str):
            return self._results[key]
        if key not in self.names:
            raise KeyError(f"{key!r} is not one of the methods {self.names}.")
        return self._results[self.names.index(key)]

    def _gap(self, value: float | None) -> float:
        if value is None or self.best is None or self.best.value is None:
            return math.nan
        return abs(value - self.best.value)

    def __repr__(self) -> str:
        counts = ("iterations", "gradients", "factorizations")
        rows = [("method", "status", "value", "gap", *counts, "seconds")]
        for name, result, seconds in zip(self.names, self, self.seconds, strict=True):
            rows.append(
                (
                    printable(name),
                    result.status,
                    formatted(result.value, ".9g"),
                    formatted(self._gap(result.value)),
                    f"{result.iterations:,}",
                    f"{result.gradient_evaluations:,}",
                    f"{result.factorizations:,}",
                    f"{seconds:.3f}",
                )
            )
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = (
            [*map(str.ljust, row[:2], widths), *map(str.rjust, row[2:], widths[2:])] for row in rows
        )
        return encodable("\n".join("  ".join(line) for line in lines))

    def plot(self, by: str = "gradients", *, bound: bool = True) -> Figure:
        """Draws each method's gap to the best value, on a logarithmic scale.

        Args:
            by: The horizontal axis: "gradients", "iterations" or "time". Newton and interior-point
                steps also factor matrices, which only the time shows.
            bound: Also draw what the paper's Theorem 2 promises of its Algorithm 1 from the same
                start. It applies to a convex model without coupling rows, and not to the time.

        Returns:
            A new pyplot figure, which is neither shown nor saved.

        Raises:
            ValueError: `by` is none of the three.
            ImportError: matplotlib is not installed.
        """
        if by not in AXES:
            raise ValueError(f"by must be one of {tuple(AXES)}, not {by!r}.")
        field, label = AXES[by]
        figure, axes = import_pyplot().subplots(figsize=(7, 4.5), layout="constrained")
        for name, result in zip(self.names, self, strict=True):
            gaps = drawable([self._gap(record.objective) for record in result.history], True)
            marker = "." if len(gaps) <= MOST_CURVES else ""
            work = [getattr(record, field) for record in result.history]
            axes.plot(work, gaps, marker=marker, label=printable(name).lstrip("_"))
        if bound and self._bound is not None and self.best is not None and by != "time":
            longest = max(getattr(r.history[-1], field) if r.history else 0 for r in self)
            gradients, limits = self._bound(self.best, longest)
            spent = gradients if by == "gradients" else np.arange(1, longest + 1)
            work, limits = list(spent[spent <= longest]), limits[spent <= longest]
            lowest = min(np.nanmin(line.get_ydata(), initial=np.inf) for line in axes.lines)
            # A linear rate would otherwise stretch the axis far below every run.
            limits = drawable(np.where(limits >= lowest, limits, np.nan), True)
            axes.plot(work, limits, "k--", linewidth=1, label="bound for the paper's Algorithm 1")
        if any(np.isfinite(line.get_ydata()).any() for line in axes.lines):
            axes.set_yscale("log")
        axes.set(xlabel=label, ylabel="|objective − best value|")
        axes.grid(alpha=0.3)
        for text in axes.legend(fontsize="small").get_texts():
            text.set_parse_math(False)
        return figure
