"""`problem.explain()`: the split, the algorithm and the guarantee, as text or as mathematics."""

from __future__ import annotations

import textwrap
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeVar

from ..compiler.compilation import Compilation
from ..compiler.compiled_problem import CompiledProblem
from ..compiler.convexity import Note
from ..expressions import Constraint, Objective
from .entries import LONGEST_QUOTE
from .guarantee import THEOREMS, describe_guarantee, describe_plan, describe_solve, planned_steps
from .latex import problem_latex
from .parts import Part, Subject, find_cones, find_parts, kind_of
from .restatements import find_restatements
from .rewritings import find_rewritings
from .wording import MOST_LISTED, counted, encodable, plain_markdown, printable, shortened

if TYPE_CHECKING:
    from ..solving.result import Result

T = TypeVar("T")

WIDTH = 88
HEADINGS = {
    "f": "f, the smooth part, used through its gradient",
    "P": "P, used through its prox, so that its zeros and sets hold exactly",
    "g": "h(g), all that couples, used through multipliers",
    "none": "Left out",
}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Explanation:
    """How a problem became `minimize f(x) + P(x) + h(g(x))`. Print it, or show it in a notebook.

    Attributes:
        parts: The terms and constraints. Each has a `subject`, a `role` and a `reason`.
        rewritings: Each has the `original` spelling, the `rewritten` one and a `reason`.
        restatements: The reductions that applied, and what was restated for interior steps.
        cones: The number of rows of g in each kind of cone.
        mu: The convexity parameter of f that its ridge terms prove.
        steps: The kinds of step of the last solve; before one, those that "auto" would try.
        theorem: The paper's theorem that covers this model under `method="paper"`, or None.
        algorithm: What ran, with its settings, in sentences.
        guarantee: What is proved of it, in sentences.
    """

    parts: tuple[Part, ...]
    rewritings: tuple[Note, ...]
    restatements: tuple[str, ...] = ()
    cones: dict[str, int]
    mu: float
    steps: tuple[str, ...]
    theorem: str | None
    algorithm: str
    guarantee: str
    _sizes: str
    _model: tuple[Objective, Sequence[Constraint]]
    _formulas: dict[str, str]

    @property
    def f(self) -> tuple[Part, ...]:
        """The parts that are in the smooth term f."""
        return self._with_role("f")

    @property
    def P(self) -> tuple[Part, ...]:
        """The parts that are in the proximable term P."""
        return self._with_role("P")

    @property
    def g(self) -> tuple[Part, ...]:
        """The parts that are in h(g), and so have multipliers."""
        return self._with_role("g")

    def _with_role(self, role: str) -> tuple[Part, ...]:
        return tuple(part for part in self.parts if part.role == role)

    def _lists(self) -> Iterator[tuple[str, list[tuple[tuple[Subject, ...], str]], int]]:
        """Yields each section's heading, its (subjects, remark) pairs, and the number left out."""
        notes, rest = _summarized(self.rewritings, lambda note: note.reason)
        if notes:
            entries = [((n.original, n.rewritten), _remark(n.reason, more)) for n, more in notes]
            yield "Rewritten", list(entries), rest
        for role, heading in HEADINGS.items():
            parts, rest = _summarized(self._with_role(role), _likeness)
            if parts or role != "none":
                yield heading, [((p.subject,), _remark(p.reason, more)) for p, more in parts], rest

    def _facts(self) -> dict[str, str]:
        cones = ", ".join(f"{name} ({counted(n, 'row')})" for name, n in self.cones.items())
        convexity = "from the ridge terms of f" if self.mu else "as no more is proved of f"
        restated = "; ".join(self.restatements)
        return {
            **({"Restated": f"{restated[0].upper()}{restated[1:]}."} if restated else {}),
            "Sizes": self._sizes,
            "Cones": f"In g: {cones or 'none'}.",
            "Convexity": f"μ = {self.mu:.6g}, {convexity}.",
            "Algorithm": self.algorithm,
            "Guarantee": self.guarantee,
        }

    def _form(self) -> str:
        negated = self._model[0].NAME == "maximize"
        return "Compiled, with the objective negated, to" if negated else "Compiled to"

    def __str__(self) -> str:
        lines = [f"{self._form()}: minimize f(x) + P(x) + h(g(x))"]
        for heading, entries, rest in self._lists():
            lines += ["", f"{heading}:" if entries else f"{heading}: nothing"]
            for subjects, remark in entries:
                texts = (printable(shortened(str(each), LONGEST_QUOTE)) for each in subjects)
                lines += ["  " + "  →  ".join(texts), _wrapped(" " * 6, printable(remark))]
            if rest:
                lines.append(f"  and {rest:,} more")
        lines.append("")
        lines += [_wrapped(f"{name}:".ljust(11), text) for name, text in self._facts().items()]
        return encodable("\n".join(lines))

    __repr__ = __str__

    def _repr_markdown_(self) -> str:
        blocks = [
            f"$${problem_latex(*self._model)}$$",
            rf"{self._form()} $\min_x\; f(x) + P(x) + h(g(x))$.",
        ]
        for heading, entries, rest in self._lists():
            items = []
            for subjects, remark in entries:
                formula = r" \;\to\; ".join(each.latex() for each in subjects)
                items.append(f"- ${formula}$: {plain_markdown(remark)}")
            if rest:
                items.append(f"- and {rest:,} more")
            blocks += [f"**{heading}**", "\n".join(items) or "- nothing"]
        for name, text in self._facts().items():
            text = plain_markdown(text)
            for plain, formula in self._formulas.items():
                text = text.replace(plain, f"${formula}$")
            blocks.append(f"**{name}.** {text}")
        return "\n\n".join(blocks)


def explain(compilation: Compilation, result: Result | None) -> Explanation:
    model, mu, cones = compilation.model, CompiledProblem(compilation).mu, find_cones(compilation)
    nearest = THEOREMS[model.rows > 0, mu > 0]
    theorem = nearest if sum(cones.values()) == model.rows else None
    steps = planned_steps(model) if result is None else result.steps
    on_trust = any(group.exact or group.kernel.on_trust for group in compilation.program.atoms)
    added = model.size - compilation.program.size
    return Explanation(
        parts=find_parts(compilation),
        rewritings=find_rewritings(compilation),
        restatements=find_restatements(compilation, steps),
        cones=cones,
        mu=mu,
        steps=steps,
        theorem=None if theorem is None else theorem.name,
        algorithm=describe_plan(steps)
        if result is None
        else describe_solve(result, nearest.algorithm, mu),
        guarantee=describe_guarantee(theorem, result, on_trust),
        _sizes=f"x has {counted(model.size, 'entry', 'entries')}"
        + (f", {added:,} of them added by the compiler," if added else "")
        + f" and g has {counted(model.rows, 'row')}.",
        _model=(compilation.user_objective, compilation.user_constraints),
        _formulas={nearest.bound: nearest.bound_latex},
    )


def _likeness(part: Part) -> Hashable:
    return part.reason, kind_of(part.subject)


def _summarized(
    items: Sequence[T], likeness: Callable[[Any], Hashable]
) -> tuple[list[tuple[T, int]], int]:
    """Shortens a long list to one item of each kind.

    Returns each item to show with the number of others of its kind, and the number of items whose
    kind is not shown at all.
    """
    if len(items) <= MOST_LISTED:
        return [(item, 0) for item in items], 0
    kinds: dict[Hashable, list[T]] = {}
    for item in items:
        kinds.setdefault(likeness(item), []).append(item)
    groups = list(kinds.values())
    shown = [(group[0], len(group) - 1) for group in groups[:MOST_LISTED]]
    return shown, sum(map(len, groups[MOST_LISTED:]))


def _remark(reason: str, more: int) -> str:
    return f"and {more:,} more like it: {reason}" if more else reason


def _wrapped(lead: str, text: str) -> str:
    indent = " " * len(lead)
    return textwrap.fill(
        text, WIDTH, initial_indent=lead, subsequent_indent=indent, break_on_hyphens=False
    )
