"""Expressions as text and as LaTeX."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING

from .traversal import fold

if TYPE_CHECKING:
    from .expression import Expression

# How tightly a node's notation binds.
SUM, PRODUCT, TIGHT = range(3)
# Longer forms are shortened, since shared nodes can make an expression's text grow exponentially.
LONGEST_TEXT, LONGEST_LATEX = 1000, 4000

_ESCAPES = {character: "\\" + character for character in "#$%&_{}"} | {
    "\\": r"\backslash{}",
    "^": r"\hat{}",
    "~": r"\sim{}",
    "<": r"\lt{}",
    ">": r"\gt{}",
    "`": "'",
    " ": r"\ ",
    "\n": r"\ ",
}
_GREEK = re.compile(
    "alpha|beta|gamma|delta|epsilon|zeta|eta|theta|kappa|lambda|mu|nu|xi|pi|rho|sigma|tau|phi|chi"
    "|psi|omega|Gamma|Delta|Theta|Lambda|Pi|Sigma|Phi|Psi|Omega"
)


def text(expr: Expression) -> str:
    return fold(expr, _shortened_text)


def labeled_text(expr: Expression) -> str:
    """The text, with each label in place of what it names."""
    return fold(expr, lambda node, args: node.label or _shortened_text(node, args))


def _shortened_text(node: Expression, args: list[str]) -> str:
    whole, half = node.text_form(*args), LONGEST_TEXT // 2 - 5
    return whole if len(whole) <= LONGEST_TEXT else f"{whole[:half]} ... {whole[-half:]}"


def latex(expr: Expression) -> str:
    return fold(expr, _shortened_latex)


def _shortened_latex(node: Expression, args: list[str]) -> str:
    # LaTeX cannot be cut in the middle, so whole arguments give way.
    room = LONGEST_LATEX
    for i in reversed(range(len(args))):
        if len(args[i]) > room:
            args[i] = r"\cdots"
        else:
            room -= len(args[i])
    return node.latex_form(*args)


def escape(name: str) -> str:
    """The name, safe inside LaTeX mathematics."""
    return "".join(_ESCAPES.get(character, character) for character in name)


def latex_name(name: str) -> str:
    if len(name) == 1 and name.isalpha():
        return name
    return f"{{\\{name}}}" if _GREEK.fullmatch(name) else rf"\mathrm{{{escape(name)}}}"


def number_text(number: complex) -> str:
    if not number.imag:
        return f"{number.real:.6g}"
    return f"{number:.6g}" if number.real else f"{number.imag:.6g}j"


def latex_number(number: complex) -> str:
    if number.imag:
        imaginary = rf"{latex_number(number.imag)}\,\mathrm{{i}}"
        joint = "+" if number.imag > 0 else ""
        return f"{latex_number(number.real)}{joint}{imaginary}" if number.real else imaginary
    mantissa, _, exponent = f"{number.real:.6g}".replace("inf", r"\infty").partition("e")
    return rf"{mantissa} \cdot 10^{{{int(exponent)}}}" if exponent else mantissa


def latex_call(name: str, args: Sequence[str]) -> str:
    return rf"\operatorname{{{escape(name)}}}\left({', '.join(args)}\right)"


def grouped(node: Expression, form: str, binding: int, latex: bool = False) -> str:
    """The node's text or LaTeX, in parentheses if it binds less tightly than asked."""
    if node.binding >= binding:
        return form
    return rf"\left({form}\right)" if latex else f"({form})"
