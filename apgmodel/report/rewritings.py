"""The spellings that the compiler exchanged for others."""

from __future__ import annotations

from collections import Counter

from ..compiler.compilation import Compilation
from ..compiler.convexity import Note
from ..expressions import Add, Expression, postorder
from ..expressions.atom import Atom


def find_rewritings(compilation: Compilation) -> tuple[Note, ...]:
    """The rewritings that proved convexity, then the atoms that were expanded into others."""
    notes = [_trimmed(note) for reduced in compilation.reductions for note in reduced.notes]
    compiled = {atom for group in compilation.program.atoms for atom, _ in group.sources}
    roots = [compilation.objective, *(arg for rule in compilation.constraints for arg in rule.args)]
    for node in postorder(roots, lambda node: () if node.is_constant() else node.args):
        if not isinstance(node, Atom) or node in compiled or node.is_constant():
            continue
        if (expansion := node.expand()) is not None:
            notes.append(Note(node, expansion, "an equal form, made of simpler atoms"))
    return tuple(notes)


def _trimmed(note: Note) -> Note:
    """Drops the summands that stand unchanged on both sides of the rewriting."""
    before, after = _signed_terms(note.original), _signed_terms(note.rewritten)
    if before is None or after is None or not before & after:
        return note
    sides = [list((before - after).elements()), list((after - before).elements())]
    if not all(sides):
        return note
    original, rewritten = (_total(terms, note.original.shape) for terms in sides)
    return Note(original, rewritten, note.reason)


def _signed_terms(expr: Expression) -> Counter[tuple[Expression, float]] | None:
    """Flattens nested sums. Gives None if a sum is shared, which could take exponential time."""
    terms, stack, opened = [], [(expr, 1.0)], set()
    while stack:
        node, sign = stack.pop()
        if not isinstance(node, Add):
            terms.append((node, sign))
        elif node in opened:
            return None
        else:
            opened.add(node)
            stack += zip(node.args[::-1], (sign * s for s in node.signs[::-1]), strict=True)
    return Counter(terms)


def _total(terms: list[tuple[Expression, float]], shape: tuple[int, ...]) -> Expression:
    return Add(tuple(term for term, _ in terms), tuple(sign for _, sign in terms), shape)
