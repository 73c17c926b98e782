"""Ids, and pickling and copying without recursion."""

from __future__ import annotations

import threading
from functools import cache
from itertools import count
from typing import TYPE_CHECKING, Any
from weakref import WeakValueDictionary

from .traversal import postorder

if TYPE_CHECKING:
    from .expression import Expression

_lock = threading.Lock()
# Each call gives a larger id. It is one step of the interpreter, so threads need no lock.
new_id = count(1).__next__


class _LoadedIds:
    """The ids of the objects that one pickle or deep copy has loaded so far.

    Each object reserves one new id. The old order is known only when all are loaded, so the
    reserved ids are handed out in that order when the first of them is read.
    """

    def __init__(self) -> None:
        self._reserved: dict[int, int] = {}
        self._given: dict[int, int] = {}

    def reserve(self, old: int) -> None:
        if old not in self._reserved and old not in self._given:
            self._reserved[old] = new_id()

    def new(self, old: int) -> int:
        with _lock:
            self._given.update(zip(sorted(self._reserved), self._reserved.values(), strict=True))
            self._reserved.clear()
            return self._given[old]

    def __reduce__(self) -> tuple[Any, ...]:
        return _LoadedIds, ()


# A pickle holds this once, so all of its objects share the empty copy that it loads as.
_LOADED_IDS = _LoadedIds()


def _reserved_id(loaded: _LoadedIds, old: int) -> tuple[_LoadedIds, int]:
    loaded.reserve(old)
    return loaded, old


class _SavedId:
    def __init__(self, old: int) -> None:
        self.old = old

    def __reduce__(self) -> tuple[Any, ...]:
        return _reserved_id, (_LOADED_IDS, self.old)


class Numbered:
    """A leaf or a constraint. A copy gets a new `id`, in the old order among those copied along."""

    __slots__ = ()

    _id: Any

    @property
    def id(self) -> int:
        """A number that grows in the order in which leaves and constraints are made."""
        if type(self._id) is tuple:
            loaded, old = self._id
            self._id = loaded.new(old)  # type: ignore[misc]
        return self._id

    @id.setter
    def id(self, number: int) -> None:
        self._id = number  # type: ignore[misc]

    def _saved_state(self) -> dict[str, Any]:
        return state_of(self) | {"_id": _SavedId(self.id)}


@cache
def _slots(kind: type) -> tuple[str, ...]:
    names = (name for base in kind.__mro__ for name in vars(base).get("__slots__", ()))
    return tuple(name for name in names if name not in ("__dict__", "__weakref__", "_label"))


def state_of(thing: Any) -> dict[str, Any]:
    state = {name: getattr(thing, name) for name in _slots(thing.__class__)}
    state.update(getattr(thing, "__dict__", ()))
    if (label := getattr(thing, "_label", None)) is not None:
        state["_label"] = label
    return state


def restore(kind: type, state: dict[str, Any]) -> Any:
    thing: Any = object.__new__(kind)
    for name, value in state.items():
        setattr(thing, name, value)
    return thing


class _Record:
    """Stands for an inner node in a pickle, and loads as that node."""

    def __init__(self, node: Expression) -> None:
        self.node = node

    def __reduce__(self) -> tuple[Any, ...]:
        state = state_of(self.node)
        state["args"] = tuple(map(_record, self.node.args))
        return restore, (type(self.node), state)


# A pickler keeps the records that it has seen alive, so a node shared by two roots stays shared.
_records: WeakValueDictionary[int, _Record] = WeakValueDictionary()


def _record(node: Expression) -> Any:
    if not node.args:
        return node
    with _lock:
        return _records.setdefault(id(node), _Record(node))


def _last(nodes: list[Expression]) -> Expression:
    return nodes[-1]


def reduce_graph(root: Expression) -> tuple[Any, ...]:
    """Lists children first, so that the pickler finds each node's args already saved."""
    return _last, ([_record(node) for node in postorder([root])],)
