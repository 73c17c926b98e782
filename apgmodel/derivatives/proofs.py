"""Derivatives through convexity proofs that built the Parameters' values into their results.

The result of such a proof equals the written term only at the present values of the Parameters. The
term minus the result is zero there, but its derivatives in the Parameters are not. Adding those to
the result's own gives the derivatives of the term.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence

from ..compiler.compilation import Compilation
from ..compiler.reductions.proofs import Proved
from ..expressions import Constraint, Expression, postorder
from ..expressions.calculus.chain_rule import Calculus
from ..expressions.constraints import Comparison


def proved_differences(
    compilation: Compilation, calculus: Calculus, roots: Sequence[Expression]
) -> dict[Expression, Expression]:
    """For each result of such a proof, the term as written minus that result."""
    proofs = [each for each in compilation.reductions if isinstance(each, Proved) and each.held]
    if not proofs:
        return {}
    before, after = proofs[0].before, proofs[0].after
    pairs = [(before.objective, after.objective)]
    for old, new in zip(before.constraints, after.constraints, strict=True):
        pairs += zip(_roots(old), _roots(new), strict=True)
    rewritten = {note.original for note in proofs[0].notes}
    lowered = set(postorder(roots, calculus.children))
    found = {}
    while pairs:
        written, result = pairs.pop()
        if written is result:
            continue
        if written not in rewritten and _differs_only_in_args(written, result, lowered):
            pairs += zip(written.args, result.args, strict=True)
        else:
            found[result] = written - result
    return found


def _roots(constraint: Constraint) -> Sequence[Expression]:
    return (constraint.expr,) if isinstance(constraint, Comparison) else constraint.args


def _differs_only_in_args(
    written: Expression, result: Expression, lowered: Collection[Expression]
) -> bool:
    """Whether the corrections can go to the result's args in place of the result itself.

    They cannot if the expansion of an atom has left one of those args out of the lowered model.
    """
    if type(written) is not type(result) or len(written.args) != len(result.args):
        return False
    pairs = zip(written.args, result.args, strict=True)
    return all(old is new or (old.shape == new.shape and new in lowered) for old, new in pairs)
