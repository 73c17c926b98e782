"""What `verbose=True` shows: a table that stays short, and on a terminal a live line under it."""

from __future__ import annotations

import sys
from typing import TYPE_CHECKING, Any

from ..engine import Record
from .wording import counted, encodable, formatted, printable

if TYPE_CHECKING:
    from ..solving.result import Result

# A row is printed when the iterations have grown by this factor, or after this many seconds.
GROWTH, LONGEST_SILENCE = 1.5, 10.0
HEADINGS = ("iter", "kind", "objective", "station.", "feasib.", "step", "penalty", "seconds")


class ProgressDisplay:
    """Writes to standard output. The residuals shown are the certificate's absolute ones."""

    def __init__(self, method: str, tol: float) -> None:
        self._title = f"apgmodel: method={method}, tol={tol:g}"
        # A stepper's name, which may be long, is also the kind of its steps.
        self._widths = (7, max(12, len(method)), 14, 8, 8, 8, 8, 8)
        self._stream = sys.stdout
        self._live: Any = None
        self._printed: Record | None = None
        self._latest: Record | None = None

    def __enter__(self) -> ProgressDisplay:
        self._write(self._title)
        if self._stream is not None and self._stream.isatty():
            from tqdm import tqdm

            # With miniters=0 only the clock holds back a redraw, however uneven the checks are.
            self._live = tqdm(file=self._stream, bar_format="{desc}", leave=False, miniters=0)
        return self

    def __exit__(self, *_: object) -> None:
        self._close_live()

    def update(self, record: Record) -> None:
        self._latest, last = record, self._printed
        if (
            last is None
            or record.kind != last.kind
            or record.iteration > GROWTH * last.iteration
            or record.seconds > last.seconds + LONGEST_SILENCE
        ):
            self._print_row(record)
        elif self._live is not None:
            self._live.set_description_str(self._aligned(_cells(record)), refresh=False)
            self._live.update()

    def finish(self, result: Result) -> None:
        self._close_live()
        if self._latest is not None and self._latest is not self._printed:
            self._print_row(self._latest)
        work = [
            counted(result.iterations, "iteration"),
            counted(result.gradient_evaluations, "gradient"),
        ]
        if result.factorizations:
            work.append(counted(result.factorizations, "factorization"))
        value = "" if result.value is None else f", value {result.value:.9g}"
        self._write(f"{result.status}{value}, after {', '.join(work)}.")
        self._write(printable(result.message))

    def _print_row(self, record: Record) -> None:
        if self._printed is None:
            self._write(self._aligned(HEADINGS))
        self._printed = record
        self._write(self._aligned(_cells(record)))

    def _aligned(self, cells: tuple[str, ...]) -> str:
        return " ".join(map(str.rjust, cells, self._widths))

    def _write(self, line: str) -> None:
        if self._live is not None:
            self._live.set_description_str("", refresh=False)
            self._live.clear()
        # A name that the stream cannot encode must not cost the user the answer.
        print(encodable(line, self._stream), file=self._stream, flush=True)

    def _close_live(self) -> None:
        if self._live is not None:
            self._live.close()
            self._live = None


def _cells(record: Record) -> tuple[str, ...]:
    figures = (record.stationarity, record.feasibility, record.step, record.penalty)
    return (
        str(record.iteration),
        record.kind,
        formatted(record.objective, ".7e"),
        *map(formatted, figures),
        f"{record.seconds:.2f}",
    )
