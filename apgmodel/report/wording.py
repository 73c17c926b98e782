"""Text that is safe to show, whatever names the user chose."""

from __future__ import annotations

import math
import re
import sys
import unicodedata
from typing import TextIO

# A report lists at most this many terms, constraints or entries in one place.
MOST_LISTED = 20
# Plain spellings of the signs that Unicode does not itself reduce to ASCII.
PLAIN_SIGNS = {
    **{"−": "-", "–": "-", "·": "*", "∘": "*", "×": "x", "±": "+-", "≤": "<=", "≥": ">="},
    **{"→": "->", "‖": "||", "⟨": "<", "⟩": ">", "√": "sqrt ", "∇": "grad ", "∂": "d"},
    **{"Σ": "sum ", "∏": "prod ", "∞": "inf", "⁻": "^-"},
    **{"α": "alpha", "γ": "gamma", "ε": "eps", "θ": "theta", "λ": "lambda", "μ": "mu", "π": "pi"},
}


def encodable(text: str, stream: TextIO | None = None) -> str:
    """With the signs spelled out that the stream, by default standard output, cannot encode."""
    encoding = getattr(stream or sys.stdout, "encoding", None) or "utf-8"
    return "".join(c if c.isascii() or c.encode(encoding, "ignore") else _in_ascii(c) for c in text)


def _in_ascii(sign: str) -> str:
    if sign in PLAIN_SIGNS:
        return PLAIN_SIGNS[sign]
    if (base := unicodedata.normalize("NFKC", sign)) != sign:
        kind = unicodedata.decomposition(sign).partition(" ")[0]
        mark = {"<super>": "^", "<sub>": "_"}.get(kind, "")
        return mark + (base if base.isascii() else "".join(map(_in_ascii, base)))
    return sign.encode("ascii", "backslashreplace").decode()


def printable(text: str) -> str:
    """With line breaks and terminal controls spelled out."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def shortened(text: str, most: int) -> str:
    half = most // 2 - 3
    return text if len(text) <= most else f"{text[:half]} ... {text[-half:]}"


def plain_markdown(text: str) -> str:
    return re.sub(r"[\\`*_\[\]<>$&#|~]", lambda found: f"&#{ord(found[0])};", printable(text))


def formatted(number: float | None, style: str = ".1e") -> str:
    """A dash stands for a figure that is missing."""
    return "-" if number is None or math.isnan(number) else format(number, style)


def counted(count: int, noun: str, plural: str | None = None) -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"
