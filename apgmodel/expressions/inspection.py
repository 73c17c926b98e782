"""What expressions, constraints and objectives share: labels, copies and their list of atoms."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

from .traversal import postorder

if TYPE_CHECKING:
    from .expression import Expression

T = TypeVar("T", bound="Inspectable")


class Inspectable:
    # The slot stays empty until a label is set, which costs the other nodes nothing.
    __slots__ = ("_label",)

    if TYPE_CHECKING:

        @property
        def args(self) -> tuple[Expression, ...]: ...

        def with_args(self, *args: Expression) -> Any: ...

    @property
    def label(self) -> str | None:
        """A name for `format_labeled` to show."""
        return getattr(self, "_label", None)

    @label.setter
    def label(self, label: object) -> None:
        self._label = None if label is None else str(label)

    @label.deleter
    def label(self) -> None:
        self._label = None

    def set_label(self: T, label: object) -> T:
        """Sets `label`, and returns the object itself."""
        self.label = label
        return self

    def atoms(self) -> list[type]:
        """The classes of the operations in it, outermost first."""
        nodes: list[Any] = [self] if hasattr(self, "dcp_curvature") else list(self.args)
        return list(dict.fromkeys(type(node) for node in postorder(nodes)[::-1] if node.args))

    def copy(self, args: Sequence[Any] | None = None) -> Any:
        """The same operation, on its own args or on others of the same shapes."""
        from .constant import as_expression

        return self.with_args(*(self.args if args is None else map(as_expression, args)))

    def tree_copy(self, id_objects: Mapping[int, Expression] | None = None) -> Any:
        """A copy in which each node whose `id()` is a key is replaced by that key's value."""
        from .substitution import Substitution

        others = id_objects or {}
        if id(self) in others:
            return others[id(self)]
        nodes = postorder(self.args)
        swap = Substitution({node: others[id(node)] for node in nodes if id(node) in others})
        return self.with_args(*map(swap.expression, self.args))
