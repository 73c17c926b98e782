"""Runs jobs of consecutive instances in order or on an executor, and keeps what is finished."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from numbers import Integral
from typing import TYPE_CHECKING, Any, Generic, TypeAlias, TypeVar

if TYPE_CHECKING:
    from concurrent.futures import Executor, Future

Outcome = TypeVar("Outcome")
# Tells a progress bar how many more instances are finished.
Advance: TypeAlias = Callable[[int], object]

# More jobs than workers even out their unequal lengths, at the price of more compilations.
JOBS_PER_WORKER = 2
# Ctrl-C in a terminal reaches worker processes too. They get this many seconds to reply.
INTERRUPT_GRACE = 1.0


class Job(Generic[Outcome]):
    """Some consecutive instances, with all that another process needs to solve them."""

    def __init__(self, numbers: range) -> None:
        self.numbers = numbers
        # If the job runs on a thread, the caller sees these two as they change.
        self.outcomes: list[Outcome] = []
        self.is_stopped = False

    def work(self, advance: Advance) -> None:
        """Appends to `outcomes` until all instances are solved or `is_stopped` is set."""
        raise NotImplementedError

    def failed(self, error: BaseException) -> list[Outcome]:
        """The outcomes of all its instances, if the job itself could not run."""
        raise NotImplementedError

    def run(self, advance: Advance = lambda _: None) -> list[Outcome]:
        try:
            self.work(advance)
        except KeyboardInterrupt:
            self.is_stopped = True
        return self.outcomes


def _run(job: Job[Outcome]) -> list[Outcome]:
    return job.run()


def check_executor(executor: Any, batch_size: Any) -> None:
    is_executor = hasattr(executor, "submit") and not isinstance(executor, type)
    if executor is not None and (hasattr(executor, "get_executor") or not is_executor):
        raise TypeError(
            f"executor must be a concurrent.futures.Executor, not {executor!r}. For a Dask "
            "client, pass client.get_executor()."
        )
    if batch_size is not None and not (isinstance(batch_size, Integral) and int(batch_size) >= 1):
        raise ValueError(f"batch_size must be a positive integer, not {batch_size!r}.")


def run_jobs(
    make_job: Callable[[range], Job[Outcome]],
    count: int,
    executor: Executor | None,
    job_size: int | None,
    progress_title: str | None,
) -> list[Outcome]:
    """The outcomes of instances 0 to count − 1, in any order. After Ctrl-C some are missing."""
    with _progress(count, progress_title) as advance:
        if executor is None:
            return make_job(range(count)).run(advance)
        size = job_size or max(1, -(-count // (JOBS_PER_WORKER * _workers(executor))))
        groups = [range(count)[start : start + size] for start in range(0, count, size)]
        return _in_parallel(executor, make_job, groups, advance)


def _workers(executor: Any) -> int:
    """The Executor interface has no size, so this asks the kinds that are known."""
    if hasattr(client := getattr(executor, "_client", None), "nthreads"):
        return max(1, sum(client.nthreads().values()))  # type: ignore[union-attr]
    return getattr(executor, "_max_workers", None) or os.cpu_count() or 1


@contextmanager
def _progress(total: int, title: str | None) -> Iterator[Advance]:
    if title is None:
        yield lambda _: None
        return
    from tqdm import tqdm

    with tqdm(total=total, desc=title, unit="value") as bar:
        yield bar.update


def _in_parallel(
    executor: Executor,
    make_job: Callable[[range], Job[Outcome]],
    groups: list[range],
    advance: Advance,
) -> list[Outcome]:
    from concurrent.futures import FIRST_COMPLETED, CancelledError, wait

    outcomes: list[Outcome] = []
    pending: dict[Future[list[Outcome]], Job[Outcome]] = {}

    def finish(job: Job[Outcome], found: list[Outcome]) -> None:
        outcomes.extend(found)
        advance(len(job.numbers))

    def submit(numbers: range) -> None:
        job = make_job(numbers)
        try:
            pending[executor.submit(_run, job)] = job
        except Exception as error:
            finish(job, job.failed(error))

    try:
        for group in groups:
            submit(group)
        while pending:
            for future in wait(pending, return_when=FIRST_COMPLETED).done:
                job = pending[future]
                error = CancelledError("cancelled") if future.cancelled() else future.exception()
                if error is None:
                    finish(job, future.result())
                elif len(job.numbers) == 1 or future.cancelled():
                    finish(job, job.failed(error))
                else:
                    # One instance may have killed the worker, or refused to be pickled.
                    half = len(job.numbers) // 2
                    submit(job.numbers[:half])
                    submit(job.numbers[half:])
                del pending[future]
    except KeyboardInterrupt:
        outcomes += _salvaged(pending)
    return outcomes


def _salvaged(pending: dict[Future[list[Outcome]], Job[Outcome]]) -> list[Outcome]:
    """Stops the jobs, and returns what they had finished."""
    from concurrent.futures import wait

    for job in pending.values():
        job.is_stopped = True
    running = [future for future in pending if not future.cancel()]
    with suppress(KeyboardInterrupt):
        wait(running, INTERRUPT_GRACE)
    outcomes: list[Outcome] = []
    for future in running:
        has_returned = future.done() and future.exception() is None
        outcomes += future.result() if has_returned else pending[future].outcomes
    return outcomes
