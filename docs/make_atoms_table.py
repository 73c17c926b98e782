"""Writes docs/atoms.md from the atoms themselves: python docs/make_atoms_table.py"""

import inspect
from pathlib import Path

import numpy as np

import apgmodel as am
from apgmodel import atoms
from apgmodel.atoms import geometric, quasiconvex

PAGE = Path(__file__).with_name("atoms.md")
HEAD = """# Atoms

Written by `python docs/make_atoms_table.py`, which builds and compiles each atom.

Curvature and sign are those for an argument of unknown sign; they can be sharper where it is known.
The roles are those of the [split](compiler.md) when the atom is the whole objective: first of a
variable, then of a dense affine map such as `A @ x`. "Lifted" means that variables are added. Other
terms and constraints can change a role, and [`explain()`](teaching.md#explain) gives the actual
one. For `smooth_function`, `prox_function` and `assume_convex`, see
[modeling](modeling.md#your-own-functions), and for complex arguments, [complex models](complex.md).

In the sample calls, `x` and `y` are vectors, `p` is a nonnegative one, `t` is a scalar, `I` is the
identity, and `X` is a matrix, declared symmetric for the atoms that treat it so.
"""
AFFINE = """## Affine

These become part of the linear maps and have no role of their own. A product is affine if one
factor is constant; for the others, see [convexity](convexity.md).
"""
IMPLICIT = """## Compiled to cones

These are replaced by cone constraints on new variables. `quantum_rel_entr` is convex,
`quantum_cond_entr` is concave, and a perspective has the curvature of its function.
"""
GEOMETRIC = """## Of geometric programs

These need [`solve(gp=True)`](geometric.md), unless their arguments are constant.
"""
QUASICONVEX = """## Of quasiconvex programs

These need [`solve(qcp=True)`](quasiconvex.md), unless their arguments are constant.
"""
CUSTOM = ("assume_convex", "prox_function", "smooth_function")
TITLES = {"elementwise": "Entry by entry", "vector": "Of a vector", "matrix": "Of a matrix"}
ROLES = {"f": "f", "P": "P", "g": "h(g)"}

# The arguments of the sample calls. Any other atom is called on one vector, or on one matrix.
SHAPES = {"x": (3,), "y": (3,), "t": (), "X": (3, 3)}
SAMPLES = {
    "cvar": ["x, 0.5"],
    "dotsort": ["x, [1, 2, 3]"],
    "kl_div": ["x, y"],
    "lambda_sum_largest": ["X, 2"],
    "lambda_sum_smallest": ["X, 2"],
    "matrix_frac": ["x, X"],
    "maximum": ["x, 0", "x, y"],
    "minimum": ["x, 0", "x, y"],
    "mixed_norm": ["X"],
    "norm": ["x", "X, 'fro'", "X, 'nuc'", "X, 2"],
    "pnorm": ["x, 3", "x, 0.5"],
    "power": ["x, 4", "x, 1.5", "x, 0.5", "x, -1"],
    "quad_form": ["x, I"],
    "quad_over_lin": ["x, t"],
    "rel_entr": ["x, y"],
    "scalene": ["x, 1, 2"],
    "sum_largest": ["x, 2"],
    "sum_smallest": ["x, 2"],
    "tv": ["x", "X"],
    "xexp": ["p"],
}


def family(name):
    folder = getattr(atoms, name).__module__.split(".")[2]
    # quad_form is exported from there, because it also takes complex arguments.
    return "vector" if folder == "complex" else folder


def described(name):
    """The cells with the atom's signature and the first paragraph of its docstring."""
    function = getattr(am, name)
    signature = inspect.signature(function)
    bare = [p.replace(annotation=p.empty) for p in signature.parameters.values()]
    summary = " ".join(inspect.getdoc(function).split("\n\n")[0].split())
    return [f"`{name}{inspect.Signature(bare)}`", summary]


def argument(shape, mapped, **attributes):
    if not mapped:
        return am.Variable(shape, **attributes)
    size = int(np.prod(shape))
    matrix = np.random.default_rng(0).uniform(1, 2, (size, size + 1))
    return am.reshape(matrix @ am.Variable(size + 1, **attributes), shape, order="C")


def sample(name, arguments, mapped):
    names = {letter: argument(shape, mapped) for letter, shape in SHAPES.items()}
    names |= {"p": argument((3,), mapped, nonneg=True), "I": np.eye(3)}
    if not mapped and name.startswith(("lambda", "matrix_frac", "log_det", "tr_inv", "von")):
        names["X"] = am.Variable((3, 3), symmetric=True)
    return eval(f"am.{name}({arguments})", {"am": am}, names)


def role(expr):
    problem = am.Problem((am.Minimize if expr.is_convex() else am.Maximize)(am.sum(expr)))
    terms = [part for part in problem.explain().parts if not isinstance(part.subject, am.Variable)]
    words = [word for key, word in ROLES.items() if any(part.role == key for part in terms)]
    is_lifted = problem.compile().size > sum(v.free_size for v in problem.variables())
    return ", ".join(words + ["lifted"] * is_lifted)


def rows_of(name):
    default = ["X" if family(name) == "matrix" else "x"]
    for number, arguments in enumerate(SAMPLES.get(name, default)):
        plain, mapped = (sample(name, arguments, mapped) for mapped in (False, True))
        cells = ["", ""] if number else described(name)
        if name in SAMPLES:
            cells[1] = f"{cells[1]} For `({arguments})`:".strip()
        sign = "any" if plain.sign == "UNKNOWN" else plain.sign.lower()
        yield [*cells, plain.curvature.lower(), sign, role(plain), role(mapped)]


def table(header, rows):
    lines = ["| " + " | ".join(c.replace("|", r"\|") for c in r) + " |" for r in [header, *rows]]
    return "\n".join([lines[0], "|---" * len(header) + "|", *lines[1:]]) + "\n"


def page():
    names = sorted(set(atoms.__all__) - set(CUSTOM))
    header = ["Atom", "Meaning", "Curvature", "Sign", "Role of x", "Role of A @ x"]
    parts = [HEAD]
    for key, title in TITLES.items():
        rows = [row for name in names if family(name) == key for row in rows_of(name)]
        parts += [f"## {title}\n", table(header, rows)]
    others = {
        AFFINE: [name for name in names if family(name) == "affine"],
        IMPLICIT: ["perspective", "quantum_cond_entr", "quantum_rel_entr"],
        GEOMETRIC: sorted(set(geometric.__all__) & set(am.__all__)),
        QUASICONVEX: sorted(set(quasiconvex.__all__) & set(am.__all__)),
    }
    for introduction, group in others.items():
        parts += [introduction, table(header[:2], map(described, group))]
    return "\n".join(parts)


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
