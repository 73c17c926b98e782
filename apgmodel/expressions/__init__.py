"""What users write: leaves, operators, constraints and objectives.

An expression is a graph of immutable nodes. Nodes hash by identity, may be shared, and may be
100,000 deep, so walk them with `postorder` or `fold` and never by recursion. Each has `.args`,
`.shape`, `.with_args(*args)` and, unless it is a leaf, `.evaluate(*dense values)`.

Leaves: `Variable`, `Parameter`, `Constant`.

`Affine` nodes, each linear in its non-constant args taken together. They broadcast as NumPy does.

    Add        Σ signs[i]·args[i], with signs of ±1; −x is an Add of one term
    Multiply   args[0]·args[1] entry by entry, where args[0] is constant
    MatMul     args[0] @ args[1], where args[side] is constant and has one or two axes
    Sum        over `.axis` (None, an int or a tuple), with `.keepdims`
    CumSum     along `.axis`
    Convolve   the full convolution of two vectors, where args[0] is constant
    Rearrange  moves, repeats or drops entries and inserts zeros, so that `evaluate` on positions
               counted from 1 tells where each entry comes from: `Index` (.key), `Reshape` (.order),
               `Transpose` (.axes), `Broadcast`, `Concatenate` (.axis), `Gather` (.positions) and
               `Wrap` (.claim), the identity behind psd_wrap

`RealPart`, `ImaginaryPart` and `Conjugate` have a complex arg. A node is complex if its `dcp_sign`
says so; the compiler removes all that before lowering, except the parts of a complex Parameter.

The other affine functions (kron, diag, trace, diff, ...) are built from these.

Nonlinear nodes: `Certified`, and the subclasses of `atom.Atom`. Two of those live here: `Product`,
of two non-constant expressions, and `Reciprocal`, with a / b = Multiply(Reciprocal(b), a).
"""

from .expression import Expression  # isort: skip  (the others subclass it)

from . import degree, domains, hooks, matrix_facts
from .affine import Add, Affine, Convolve, CumSum, MatMul, Multiply, Sum
from .calculus.gradients import gradients
from .certified import Certified
from .complex_parts import Conjugate, ImaginaryPart, RealPart
from .cone_constraints import PSD, SOC, ConeConstraint, ExpCone, PowCone3D, PowConeND
from .constant import Constant, as_expression
from .constraints import Constraint, Equality, Inequality, NonNeg, NonPos, Zero
from .data import register_matrix_type
from .objective import Maximize, Minimize, Objective
from .parameter import CallbackParam, Parameter
from .product import Product, ProductKernel, Reciprocal
from .rearrange import Broadcast, Concatenate, Gather, Index, Rearrange, Reshape, Transpose, Wrap
from .traversal import fold, leaves, postorder
from .variable import Variable

hooks.degree, hooks.domain = degree.degree, domains.domain
hooks.gradients, hooks.matrix_facts = gradients, matrix_facts.facts

__all__ = [
    "PSD",
    "SOC",
    "Add",
    "Affine",
    "Broadcast",
    "CallbackParam",
    "Certified",
    "Concatenate",
    "ConeConstraint",
    "Conjugate",
    "Constant",
    "Constraint",
    "Convolve",
    "CumSum",
    "Equality",
    "ExpCone",
    "Expression",
    "Gather",
    "ImaginaryPart",
    "Index",
    "Inequality",
    "MatMul",
    "Maximize",
    "Minimize",
    "Multiply",
    "NonNeg",
    "NonPos",
    "Objective",
    "Parameter",
    "PowCone3D",
    "PowConeND",
    "Product",
    "ProductKernel",
    "RealPart",
    "Rearrange",
    "Reciprocal",
    "Reshape",
    "Sum",
    "Transpose",
    "Variable",
    "Wrap",
    "Zero",
    "as_expression",
    "fold",
    "leaves",
    "postorder",
    "register_matrix_type",
]
