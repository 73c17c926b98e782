"""Finds the semidefinite cones that are worth decomposing, and replaces them."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ....expressions import (
    PSD,
    Add,
    Broadcast,
    Concatenate,
    Constant,
    Constraint,
    Expression,
    Variable,
    Wrap,
)
from ....expressions.data import LARGE_ARRAY
from ....expressions.substitution import Substitution
from ....expressions.traits import UNKNOWN
from ....expressions.traversal import MAX_SEARCH_DEPTH
from ..base import Reduced, Statement, defer_dual, shown_as
from ..sparse.demands import Demands
from ..sparse.positions import is_thin, united
from ..sparse.supports import Supports
from .cliques import CliqueTree, Work, clique_tree
from .cones import CliqueCones, Completion, Decomposition, FreeBlock
from .epigraphs import is_exact, is_large_affine, matrix_epigraphs

# The attributes that a variable may have if its unread entries are to be free.
FREE_FLAGS = frozenset({"symmetric", "hermitian", "complex", "PSD", "NSD"})


@dataclass
class ChordalReduced(Reduced):
    # Each cone that was replaced, with its constraint if it is one of `before`.
    cones: Sequence[tuple[Constraint | None, CliqueCones]] = ()

    def _completions(self) -> list[Completion]:
        return [cones for _, cones in self.cones if isinstance(cones, Completion)]

    def pass_values(self) -> None:
        for cones in self._completions():
            cones.pass_value()

    def restore_values(self) -> None:
        for cones in self._completions():
            cones.restore_value()

    def restore_duals(self) -> None:
        super().restore_duals()
        for old, cones in self.cones:
            if old is not None:
                defer_dual(old, cones.whole_dual())

    def definitions(self) -> dict[Variable, Expression]:
        return {cones.block.variable: cones.linearized() for cones in self._completions()}

    def placements(self) -> dict[Variable, Expression]:
        return {cones.block.variable: cones.known for cones in self._completions()}


def decompose_cones(statement: Statement) -> Reduced | None:
    if not statement.has_large_matrix:
        return None
    rules = {id(rule): rule for rule in statement.constraints if isinstance(rule, PSD)}
    # The matrices that must be semidefinite, by the id of the constraint or of the variable.
    matrices = {key: rule.expr for key, rule in rules.items()}
    for node in statement.nodes:
        if isinstance(node, Variable) and node.flags & {"PSD", "NSD"} and _may_be_free(node):
            matrices[id(node)] = node if "PSD" in node.flags else -node
    matrices = {key: matrix for key, matrix in matrices.items() if is_large_affine(matrix)}
    epigraphs = matrix_epigraphs(statement)
    if not matrices and not epigraphs:
        return None

    supports = Supports([*matrices.values(), *(matrix for _, matrix in epigraphs.values())])
    completions = _completions(statement, matrices, rules)
    swapped: dict[Expression, Expression] = {}
    trees = {key: _tree(matrix, supports) for key, matrix in matrices.items()}
    for atom, (bound, matrix) in epigraphs.items():
        if (tree := _tree(matrix, supports)) and is_exact(atom):
            swapped[atom], matrices[id(atom)], trees[id(atom)] = bound, matrix, tree
    swapped |= {cones.block.variable: cones.known for cones in completions.values()}
    swap = Substitution({old: shown_as(old, new) for old, new in swapped.items()})
    made: dict[int, CliqueCones] = dict(completions)
    made |= {key: Decomposition(tree, matrices[key]) for key, tree in trees.items() if tree}
    if not made:
        return None
    return _replaced(statement, made, rules, swap)


def _replaced(
    statement: Statement, made: dict[int, CliqueCones], rules: dict[int, PSD], swap: Substitution
) -> Reduced | None:
    others = (rule for rule in dict.fromkeys(statement.constraints) if id(rule) not in made)
    pairs: list[tuple[Constraint, Constraint | None]] = [(swap.constraint(c), c) for c in others]
    for key, cones in made.items():
        cones.state(swap)
        pairs += [(member, rules.get(key)) for member in cones.members]
    gone = {cones.block.variable for cones in made.values() if isinstance(cones, Completion)}
    after = replace(
        statement,
        objective=swap.expression(statement.objective),
        constraints=tuple(new for new, _ in pairs),
        kept_variables=tuple(x for x in statement.variables() if x not in gone),
    )
    # The diagonal of a semidefinite variable has a sign, on which convexity may have rested.
    if _unknown_count(after) > _unknown_count(statement):
        return None
    orders = [len(clique) for cones in made.values() for clique in cones.tree.cliques]
    return ChordalReduced(
        f"sparse matrix cones as {len(orders)} cones of order {max(orders)} or less",
        statement,
        after,
        sources=[old for _, old in pairs],
        cones=[(rules.get(key), cones) for key, cones in made.items()],
    )


def _unknown_count(statement: Statement) -> int:
    return sum(root.dcp_curvature is UNKNOWN for root in statement.roots)


def _may_be_free(x: Variable) -> bool:
    if x.bounds or x.discrete or x.flags - FREE_FLAGS or x.flags >= {"PSD", "NSD"}:
        return False
    return x.is_declared_hermitian() and (x.is_real() or "symmetric" not in x.flags)


def _tree(matrix: Expression, supports: Supports) -> CliqueTree | None:
    support, work = supports.of(matrix), Work(matrix.is_complex(), is_sum=True)
    return None if support is None else clique_tree(matrix.shape[0], support, work)


def _completions(
    statement: Statement, matrices: dict[int, Expression], rules: dict[int, PSD]
) -> dict[int, Completion]:
    """The cones in which most entries are those of a variable, and are read nowhere else."""
    blocks = {key: _free_block(matrix) for key, matrix in matrices.items()}
    claims = Counter(block.variable for block in blocks.values() if block)
    found = {
        key: block
        for key, block in blocks.items()
        if block and claims[block.variable] == 1
        if block.variable.is_complex() or matrices[key].is_real()
        if key not in rules or block.variable.flags.isdisjoint(("PSD", "NSD"))
    }
    if not found:
        return {}
    others = [rule for rule in statement.constraints if id(rule) not in found]
    whole = [statement.objective, *(block.rest for block in found.values())]
    supports = Supports(whole + [side for rule in others for side in rule.args])
    demands = Demands(supports, whole, others, claims)
    made = {}
    for key, block in found.items():
        pattern = _pattern(block, demands)
        size, work = block.rest.shape[0], Work(block.variable.is_complex(), is_sum=False)
        if pattern is not None and (tree := clique_tree(size, pattern, work)):
            made[key] = Completion(tree, block)
    return made


def _pattern(block: FreeBlock, demands: Demands) -> np.ndarray | None:
    """The entries of the matrix that are not free: all but the variable's unread ones."""
    size, n = block.rest.shape[0], block.variable.shape[0]
    read = demands.read(block.variable)
    if read is None or not is_thin(size**2 - n**2, size**2):
        return None
    rows, cols = np.divmod(read, n)
    border = np.setdiff1d(np.arange(size), block.offset + np.arange(n))
    parts = [
        (rows + block.offset) * size + cols + block.offset,
        np.add.outer(border * size, np.arange(size)).ravel(),
        demands.supports.of(block.rest),
    ]
    return united(parts, size**2)


def _free_block(matrix: Expression) -> FreeBlock | None:
    found = _placed(matrix, MAX_SEARCH_DEPTH)
    return found[0] if found and found[0].offset == found[1] else None


def _placed(node: Expression, depth: int) -> tuple[FreeBlock, int] | None:
    """The first large Hermitian variable in sums and stacks, with its first row and column.

    That is the X of bmat([[1, x.T], [x, X]]).
    """
    if node.ndim != 2 or node.size < LARGE_ARRAY:
        return None
    if isinstance(node, Variable):
        zeros = Broadcast(Constant(0.0), node.shape)
        return (FreeBlock(node, 0, 1.0, zeros), 0) if _may_be_free(node) else None
    if not depth or not isinstance(node, Add | Concatenate | Wrap):
        return None
    for place, arg in enumerate(node.args):
        if (found := _placed(arg, depth - 1)) is None:
            continue
        (variable, row, sign, rest), column = found
        if isinstance(node, Add):
            sign *= node.signs[place]
        elif isinstance(node, Concatenate):
            before = sum(piece[node.axis] for piece in node.pieces[:place])
            row, column = (row, column + before) if node.axis else (row + before, column)
        rest = node.with_args(*node.args[:place], rest, *node.args[place + 1 :])
        return FreeBlock(variable, row, sign, rest), column
    return None
