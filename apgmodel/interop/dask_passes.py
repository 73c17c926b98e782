"""Runs one task for each chunk, on whichever Dask scheduler is current."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from functools import cached_property, partial
from itertools import pairwise
from typing import TYPE_CHECKING, Any
from uuid import uuid4

import dask
import numpy as np
from dask.base import get_scheduler
from dask.core import flatten

from .._support.errors import SolverError
from ..numerics.operators.chunked import ChunkedArray

if TYPE_CHECKING:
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
        get = get_scheduler(collections=[self.lead.rows])
        client = getattr(get, "__self__", None)
        if hasattr(client, "who_has"):
            return self._on_cluster(client, function)
        graph, arguments = self._local_graph
        name = f"{TASK_NAME}-{uuid4().hex}"
        tasks = {(name, i): (function, *keys) for i, keys in enumerate(arguments)}
        return list(get(graph | tasks, list(tasks)))

    @cached_property
    def _local_graph(self) -> tuple[dict[Any, Any], list[tuple[Any, ...]]]:
        """Nothing is persisted here, so that data on disk need never fit in memory."""
        graph: dict[Any, Any] = {}
        columns = []
        for array in (self.lead, *self.others):
            if isinstance(array, ChunkedArray):
                (rows,) = dask.optimize(self._aligned(array))
                graph.update(rows.__dask_graph__())
                columns.append(list(flatten(rows.__dask_keys__())))
            else:
                name = f"apgmodel_rows-{uuid4().hex}"
                pieces = {(name, i): piece for i, piece in enumerate(self._sliced(array))}
                graph.update(pieces)
                columns.append(list(pieces))
        return graph, list(zip(*columns, strict=True))

    def _aligned(self, array: Any) -> Any:
        lengths = self.lead.lengths
        return array.rows if array.lengths == lengths else array.rows.rechunk({0: lengths})

    def _sliced(self, matrix: Any) -> list[Any]:
        return [matrix[start:stop] for start, stop in pairwise(np.cumsum((0, *self.lead.lengths)))]

    def _on_cluster(self, client: Any, function: Callable[..., Any]) -> list[Any]:
        if client is not self._client:
            self._columns, self._client = self._placed(client), client
        task = partial(_call, function)
        try:
            return client.gather(client.map(task, *self._columns, key=TASK_NAME, pure=False))
        except CancelledError as error:
            raise SolverError(
                f"The cluster lost chunks of the Dask array of shape {self.lead.shape} and cannot "
                "compute them again. Build the array from files or by tasks: scattered data do "
                "not survive the loss of their worker."
            ) from error

    def _placed(self, client: Any) -> list[list[Any]]:
        """The futures of the lead's chunks, and of the other pieces, moved next to them.

        Those are results of tasks and not scattered, so the scheduler can make them again.
        """
        chunks = _held(self.lead, client)
        if not self.others:
            return [chunks]
        columns = []
        for array in self.others:
            if not isinstance(array, ChunkedArray):
                columns.append(self._sliced(array))
            elif array.lengths == self.lead.lengths:
                columns.append(_held(array, client))
            else:
                columns.append(_persisted(self._aligned(array), client))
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


def _held(array: Any, client: Any) -> list[Any]:
    if array.held is None or array.held[0] is not client:
        array.held = client, _persisted(array.rows, client)
    return array.held[1]


def _persisted(rows: Any, client: Any) -> list[Any]:
    rows = client.persist(rows)
    futures = {future.key: future for future in client.futures_of(rows)}
    return [futures[key] for key in flatten(rows.__dask_keys__())]


def _packed(*pieces: Any) -> tuple[Any, ...]:
    return pieces


def _call(function: Callable[..., Any], chunk: Any, others: tuple[Any, ...] = ()) -> Any:
    return function(chunk, *others)
