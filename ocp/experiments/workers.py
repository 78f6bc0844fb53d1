"""Many independent runs, on local cores or on a Dask cluster, resumable from those that finished."""

from __future__ import annotations

import threading
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from typing import Generic, Protocol, TypeVar

from ocp.errors import InputError, check_count
from ocp.models.compiled import available_cores

Item = TypeVar("Item")
Answer = TypeVar("Answer")
Task = tuple[Callable[[Item], Answer], int, Item]

_ONE_AT_A_TIME = threading.RLock()


class Store(Protocol, Generic[Answer]):
    """Where finished runs are kept."""

    def load(self, index: int) -> Answer | None: ...

    def save(self, index: int, answer: Answer) -> None: ...


def check_workers(workers: int | None) -> None:
    if workers is not None:
        check_count("workers", workers, at_most=1024)


def run_all(
    work: Callable[[Item], Answer],
    items: Sequence[Item],
    *,
    workers: int | None = None,
    cluster: str | None = None,
    store: Store[Answer] | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> list[Answer]:
    """`work` of each item, in order. `cluster` is a Dask scheduler's address; `progress` gets (done, all)."""
    check_workers(workers)
    answers = {i: answer for i in range(len(items)) if store and (answer := store.load(i)) is not None}
    tasks = [(work, i, item) for i, item in enumerate(items) if i not in answers]
    if progress:
        progress(len(answers), len(items))
    finished = _on_cluster(tasks, cluster) if cluster and tasks else _locally(tasks, workers or available_cores())
    # Closing stops the workers, if an error or Ctrl-C ends the loop.
    with closing(finished):
        for i, answer in finished:
            answers[i] = answer
            if store:
                store.save(i, answer)
            if progress:
                progress(len(answers), len(items))
    return [answers[i] for i in range(len(items))]


def _numbered(work: Callable[[Item], Answer], index: int, item: Item) -> tuple[int, Answer]:
    # A Dask worker may have several threads. Solves would only take turns there, and use up each other's time limits.
    with _ONE_AT_A_TIME:
        return index, work(item)


def _locally(tasks: list[Task[Item, Answer]], workers: int) -> Generator[tuple[int, Answer]]:
    if min(workers, len(tasks)) <= 1:
        return (_numbered(*task) for task in tasks)
    from joblib import Parallel, delayed

    parallel = Parallel(min(workers, len(tasks)), return_as="generator_unordered", batch_size=1, max_nbytes=None)
    answers: Generator[tuple[int, Answer]] = parallel(delayed(_numbered)(*task) for task in tasks)
    return answers


def _on_cluster(tasks: list[Task[Item, Answer]], address: str) -> Generator[tuple[int, Answer]]:
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise InputError('a cluster needs Dask: install this package with its "dask" extra') from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address!r}: {error}") from None
    with client:
        futures = [client.submit(_numbered, *task, pure=False) for task in tasks]
        yield from (future.result() for future in as_completed(futures, loop=client.loop))
