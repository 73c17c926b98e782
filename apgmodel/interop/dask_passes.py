"""Runs one task for each chunk, on whichever Dask scheduler is current."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from functools import cached_property, partial
from itertools import pairwise
from typing import Any
from uuid import uuid4

import dask
import numpy as np
from dask.base import get_scheduler
from dask.core import flatten, istask

from .._support.errors import SolverError
from .dask_arrays import DaskArray

# The name under which Dask's dashboard and diagnostics list the tasks of a pass.
TASK_NAME = "apgmodel_pass"


class DaskPass:
    """Its `others` are Dask arrays, or matrices in memory, with as many rows as `lead`."""

    def __init__(self, lead: DaskArray, others: Sequence[Any]) -> None:
        self.lead, self.others = lead, list(others)
        self._client: Any = None
        self._columns: list[list[Any]] = []

    def __call__(self, function: Callable[..., Any]) -> list[Any]:
        client = getattr(get_scheduler(collections=[self.lead.rows]), "__self__", None)
        if not hasattr(client, "who_has"):
            return self.from_source(function)
        with self._losses_explained():
            if client is not self._client or any(map(_is_lost, self._columns)):
                self._columns, self._client = self._placed(client), client
            return _mapped(client, self._columns, function)

    def from_source(self, function: Callable[..., Any]) -> list[Any]:
        """The pass on chunks that are computed for it, and not kept."""
        get = get_scheduler(collections=[self.lead.rows])
        graph, arguments = self._graph
        name = f"{TASK_NAME}-{uuid4().hex}"
        tasks = {(name, i): (function, *keys) for i, keys in enumerate(arguments)}
        with self._losses_explained():
            return list(get(graph | tasks, list(tasks)))

    @cached_property
    def _graph(self) -> tuple[dict[Any, Any], list[tuple[Any, ...]]]:
        """Nothing is persisted here, so that data on disk need never fit in memory."""
        graph: dict[Any, Any] = {}
        columns = []
        for array in (self.lead, *self.others):
            if isinstance(array, DaskArray):
                (rows,) = dask.optimize(self._aligned(array.rows))
                graph.update(rows.__dask_graph__())
                columns.append(list(flatten(rows.__dask_keys__())))
            else:
                name = f"apgmodel_rows-{uuid4().hex}"
                pieces = {(name, i): piece for i, piece in enumerate(self._sliced(array))}
                graph.update(pieces)
                columns.append(list(pieces))
        return graph, list(zip(*columns, strict=True))

    def _aligned(self, rows: Any) -> Any:
        lengths = self.lead.lengths
        return rows if rows.chunks[0] == lengths else rows.rechunk({0: lengths})

    def _sliced(self, matrix: Any) -> list[Any]:
        return [matrix[start:stop] for start, stop in pairwise(np.cumsum((0, *self.lead.lengths)))]

    @contextmanager
    def _losses_explained(self) -> Iterator[None]:
        try:
            yield
        except CancelledError as error:
            raise SolverError(
                f"The cluster lost chunks of the Dask array of shape {self.lead.shape} and cannot "
                "compute them again. Build the array from files or by tasks: scattered data do "
                "not survive the loss of their worker, nor persisted data a restart."
            ) from error

    def _placed(self, client: Any) -> list[list[Any]]:
        """The futures of the lead's chunks, and of the other pieces, moved next to them.

        Those are results of tasks and not scattered, so the scheduler can make them again.
        """
        _, chunks = _held(self.lead, client)
        if not self.others:
            return [chunks]
        columns = []
        for array in self.others:
            if not isinstance(array, DaskArray):
                columns.append(self._sliced(array))
            else:
                rows, _ = _held(array, client)
                columns.append(_persisted(self._aligned(rows), client)[1])
        from distributed import wait

        wait(chunks)
        holders = client.who_has(chunks)
        beside = [
            client.submit(
                _packed, *pieces, workers=holders[chunk.key], allow_other_workers=True, pure=False
            )
            for chunk, *pieces in zip(chunks, *columns, strict=True)
        ]
        return [chunks, beside]


def is_lazy(array: Any) -> bool:
    """Whether its chunks come from tasks, which may give other rows the next time they run."""
    return any(map(istask, array.__dask_graph__().values()))


def _held(array: Any, client: Any) -> tuple[Any, list[Any]]:
    """The array's rows as the cluster holds them, and their futures."""
    if array.held is None or array.held[0] is not client or _is_lost(array.held[2]):
        rows = array.rows
        if is_lazy(array.source):
            # A cluster does not run a task again while it holds a result under the same key. With
            # keys of our own, the next reader of the user's array gets the rows of that moment.
            name = f"apgmodel_chunk-{uuid4().hex}"
            rows = rows.map_blocks(_unchanged, name=name, meta=rows._meta)
        rows, futures = _persisted(rows, client)
        if not array.is_same(partial(_mapped, client, [futures])):
            raise SolverError(
                f"The Dask array of shape {array.shape} had to be read again, and its rows have "
                "changed since it entered the model. Build the model again."
            )
        array.held = client, rows, futures
    return array.held[1:]


def _is_lost(futures: list[Any]) -> bool:
    """A restart of the cluster cancels every future."""
    return any(future.cancelled() for future in futures)


def _persisted(rows: Any, client: Any) -> tuple[Any, list[Any]]:
    rows = client.persist(rows)
    futures = {future.key: future for future in client.futures_of(rows)}
    return rows, [futures[key] for key in flatten(rows.__dask_keys__())]


def _mapped(client: Any, columns: list[list[Any]], function: Callable[..., Any]) -> list[Any]:
    return client.gather(client.map(partial(_call, function), *columns, key=TASK_NAME, pure=False))


def _unchanged(chunk: Any) -> Any:
    return chunk


def _packed(*pieces: Any) -> tuple[Any, ...]:
    return pieces


def _call(function: Callable[..., Any], chunk: Any, others: tuple[Any, ...] = ()) -> Any:
    return function(chunk, *others)
