"""Parameters: constants whose values may change between solves."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from .data import same_values
from .leaf import Leaf
from .leaf_values import checked
from .traits import CONSTANT


class Parameter(Leaf):
    """A constant that can be given a new `value` without compiling the problem again.

    It takes a Variable's attributes, and also `integer` and `boolean`. Each value is checked
    against them and copied; it may be sparse.

    Args:
        shape: An integer or a tuple of integers. The default is a scalar.
        name: What messages and printed expressions call it.
        value: Its first value. A solve needs one.
        **attributes: As for `Variable`. Convexity may rest on a sign, such as `nonneg=True`.

    Raises:
        TypeError: If an attribute is unknown, or the name is not a string.
        ValueError: If the attributes do not fit the shape, each other or a value.

    Example:
        >>> x, floor = am.Variable(), am.Parameter(value=1.0)
        >>> problem = am.Problem(am.Minimize(x), [x >= floor])
        >>> [float(problem.solve()) for floor.value in (1.0, 5.0)]
        [1.0, 5.0]
    """

    __slots__ = ("_lent", "_stored", "_version", "finite")

    prefix = "param"

    def __init__(
        self, shape: Any = (), name: str | None = None, value: Any = None, **attributes: Any
    ) -> None:
        super().__init__(shape, name, attributes)
        self.dcp_curvature = CONSTANT
        self._stored: Any = None
        # The copy that `value` handed out, which `p.value[0] = 1` edits in place.
        self._lent: Any = None
        self._version, self.finite = 0, True
        if value is not None:
            self.value = value

    @property
    def value(self) -> Any:
        """None until it is set. A wrong shape, NaN or a broken attribute raises ValueError."""
        if self._stored is None or not self.shape:
            return self._stored
        if self._lent is None:
            self._lent = self._stored.copy()
        return self._lent

    @value.setter
    def value(self, value: Any) -> None:
        self._store(value)
        self._lent = None

    def save_value(self, value: Any) -> None:
        """Sets `value`. Unlike CVXPY's, it still checks the attributes."""
        self.value = value

    def _store(self, value: Any) -> None:
        value, self.finite = (None, True) if value is None else checked(self, value)
        if not same_values(value, self._stored):
            self._stored = value
            self._version += 1

    def _take_in_edits(self) -> None:
        if self._lent is not None and not same_values(self._lent, self._stored):
            self._store(self._lent)

    @property
    def version(self) -> int:
        """Grows when the value changes. It costs O(1) unless `value` was read since being set."""
        self._take_in_edits()
        return self._version

    @property
    def stored(self) -> Any:
        """The current snapshot, which is never edited, or None."""
        self._take_in_edits()
        return self._stored

    def compute(self, *values: Any) -> Any:
        return self.stored


class CallbackParam(Parameter):
    """A Parameter whose value is what a function of no arguments returns, whenever it is read.

    Args:
        callback: Returns the value. It is checked against the shape and the attributes.
        shape: An integer or a tuple of integers. The default is a scalar.
        **attributes: As for `Parameter`.

    Raises:
        NotImplementedError: If its `value` is set.
    """

    __slots__ = ("_callback",)

    def __init__(self, callback: Callable[[], Any], shape: Any = (), **attributes: Any) -> None:
        super().__init__(shape, **attributes)
        self._callback = callback

    @property
    def value(self) -> Any:
        stored = self.stored
        return None if stored is None else stored.copy()

    @value.setter
    def value(self, value: Any) -> None:
        raise NotImplementedError(f"{self.title} gets its value from its callback alone.")

    def _take_in_edits(self) -> None:
        self._store(self._callback())
