"""What happens when NumPy is handed an expression."""

from __future__ import annotations

import sys
from typing import Any

import numpy as np

from . import arithmetic
from .constant import as_expression
from .expression import Expression

# The ufuncs behind `array op expression`, each with the expression's reflected operator.
_REFLECTED = {
    np.add: "__radd__",
    np.subtract: "__rsub__",
    np.multiply: "__rmul__",
    np.divide: "__rtruediv__",
    np.power: "__rpow__",
    np.equal: "__eq__",
    np.not_equal: "__ne__",
    np.less_equal: "__ge__",
    np.greater_equal: "__le__",
    np.less: "__gt__",
    np.greater: "__lt__",
    np.left_shift: "__rlshift__",
    np.right_shift: "__rrshift__",
}
# These only place, add or multiply entries, so they work on arrays of scalar expressions.
_ON_ENTRIES = {
    *(np.append, np.atleast_1d, np.atleast_2d, np.block, np.column_stack, np.hstack, np.insert),
    *(np.repeat, np.stack, np.tile, np.vstack, np.where, np.dot, np.inner, np.kron, np.outer),
}
_OUR_NAMES = {"absolute": "abs", "fabs": "abs", "dot": "matmul", "amax": "max", "amin": "min"}


def apply_ufunc(expr: Expression, ufunc: Any, method: str, inputs: tuple[Any, ...]) -> Any:
    """`array += expression` also comes here, and gives a new expression with the array intact."""
    if method == "__call__" and len(inputs) == 2 and inputs[1] is expr:
        if ufunc is np.matmul:
            return arithmetic.matmul(as_expression(inputs[0]), expr)
        if ufunc in _REFLECTED:
            return getattr(expr, _REFLECTED[ufunc])(inputs[0])
    raise _refusal(ufunc.__name__, expr)


def apply_function(expr: Expression, function: Any, args: Any, options: Any) -> Any:
    if function is np.reshape and len(args) == 2:
        return expr.reshape(args[1], options.get("order", "C"))
    if function in (np.shape, np.ndim, np.size):
        return getattr(expr, function.__name__)
    if function in (np.iscomplexobj, np.isrealobj):
        return expr.is_complex() == (function is np.iscomplexobj)
    if function in _ON_ENTRIES:
        name = function.__name__
        return function(*_boxed(args, name), **{k: _boxed(v, name) for k, v in options.items()})
    raise _refusal(function.__name__, expr)


def array_interface(expr: Expression) -> Any:
    """An expression has none. NumPy asks for it first when it makes an array of the expression.

    That is our only say in `frame @ expr`, where pandas does not defer to the right side.
    """
    caller = sys._getframe(2)
    if caller.f_code.co_name == "dot" and caller.f_globals["__name__"].startswith("pandas."):
        raise TypeError(
            f"pandas cannot multiply by the expression {expr}. Write apgmodel.Constant(data) @ "
            f"{expr} or data.to_numpy() @ {expr}, where data is the Series or the DataFrame."
        )
    raise AttributeError("__array_interface__")


def _boxed(item: Any, name: str) -> Any:
    """With each scalar expression inside an array of objects, where NumPy takes it as an entry."""
    if type(item) in (list, tuple):
        return type(item)(_boxed(each, name) for each in item)
    if not isinstance(item, Expression):
        return item
    if item.shape:
        raise _refusal(name, item)
    box = np.empty((), dtype=object)
    box[()] = item
    return box


def _refusal(name: str, expr: Expression) -> TypeError:
    return TypeError(
        f"NumPy's {name} cannot take the expression {expr}. In a model, use an operator or "
        f"apgmodel's own function (such as apgmodel.{_OUR_NAMES.get(name, name)}, if there is "
        "one). For the numbers after a solve, pass the expression's .value."
    )
