"""Einstein's summation convention, as transposes, products and sums."""

from __future__ import annotations

from math import prod
from string import ascii_letters
from typing import Any, NamedTuple

import numpy as np

from ...expressions import Expression, Gather, Transpose, as_expression
from ...expressions.shapes import blank
from .products import matmul, multiply


class Operand(NamedTuple):
    """An expression with a letter for each axis."""

    expr: Expression
    letters: str


def einsum(subscripts: str, *exprs: Any, optimize: Any = "greedy") -> Expression:
    """As `numpy.einsum`. It is affine if all the operands but one are constant.

    Args:
        subscripts: The axes of each operand and of the result, as letters.
        *exprs: The operands.
        optimize: How to order the contractions, as in `numpy.einsum_path`.

    Returns:
        The contraction.

    Raises:
        ValueError: If the subscripts do not fit the shapes.

    Example:
        >>> am.einsum("ij,j->i", np.ones((2, 3)), am.Variable(3)).shape
        (2,)
    """
    args = [as_expression(each) for each in exprs]
    try:
        path = np.einsum_path(subscripts, *(blank(x.shape) for x in args), optimize=optimize)[0]
    except (ValueError, IndexError) as error:
        shapes = ", ".join(str(x.shape) for x in args)
        raise ValueError(
            f'einsum("{subscripts}") does not fit the shapes {shapes}: {error}'
        ) from None
    inputs, output = _spelled_out(subscripts, args)
    operands = [_without_repeats(x, letters) for x, letters in zip(args, inputs, strict=True)]
    for step in path[1:]:
        total, *waiting = (operands.pop(place) for place in sorted(step, reverse=True))
        while waiting:
            other = waiting.pop()
            needed = output + "".join(each.letters for each in operands + waiting)
            total = _contracted(total, other, needed)
        operands.append(total)
    return _arranged(_summed(operands[0], output), output)


def _spelled_out(subscripts: str, args: list[Expression]) -> tuple[list[str], str]:
    """The letters of each operand and of the result, with no ellipsis."""
    given, arrow, output = subscripts.replace(" ", "").partition("->")
    inputs = given.split(",")
    counts = [x.ndim - len(s.replace("...", "")) for s, x in zip(inputs, args, strict=True)]
    spare = "".join(letter for letter in ascii_letters if letter not in given)[: max(counts)]
    if not arrow:
        once = (letter for letter in given if letter.isalpha() and given.count(letter) == 1)
        output = "..." + "".join(sorted(once))
    filled = [
        s.replace("...", spare[len(spare) - n :]) for s, n in zip(inputs, counts, strict=True)
    ]
    return filled, output.replace("...", spare)


def _without_repeats(x: Expression, letters: str) -> Operand:
    distinct = "".join(dict.fromkeys(letters))
    if distinct == letters:
        return Operand(x, letters)
    diagonal = np.einsum(f"{letters}->{distinct}", np.arange(x.size).reshape(x.shape))
    return Operand(Gather(x, diagonal.copy(), "diagonal"), distinct)


def _summed(x: Operand, needed: str) -> Operand:
    axes = tuple(axis for axis, letter in enumerate(x.letters) if letter not in needed)
    left = "".join(letter for letter in x.letters if letter in needed)
    return Operand(x.expr.sum(axes), left) if axes else x


def _arranged(x: Operand, letters: str) -> Expression:
    """With its axes in this order, and an axis of length 1 for each letter that it lacks."""
    axes = [x.letters.index(letter) for letter in letters if letter in x.letters]
    moved = x.expr if axes == sorted(axes) else Transpose(x.expr, axes)
    lengths = dict(zip(x.letters, x.expr.shape, strict=True))
    shape = tuple(lengths.get(letter, 1) for letter in letters)
    return moved if shape == moved.shape else moved.reshape(shape, "C")


def _contracted(a: Operand, b: Operand, needed: str) -> Operand:
    a, b = _summed(a, needed + b.letters), _summed(b, needed + a.letters)
    shared = "".join(letter for letter in a.letters if letter in b.letters)
    left, right = ("".join(c for c in x.letters if c not in shared) for x in (a, b))
    first, second = _arranged(a, left + shared), _arranged(b, shared + right)
    rows, inner = first.shape[: len(left)], first.shape[len(left) :]
    if shared and set(shared).isdisjoint(needed) and inner == second.shape[: len(shared)]:
        # A matrix product never forms the terms that it adds up.
        columns = second.shape[len(shared) :]
        product = matmul(
            first.reshape((prod(rows), prod(inner)), "C"),
            second.reshape((prod(inner), prod(columns)), "C"),
        )
        return Operand(product.reshape(rows + columns, "C"), left + right)
    letters = left + shared + right
    return _summed(Operand(multiply(_arranged(a, letters), _arranged(b, letters)), letters), needed)
