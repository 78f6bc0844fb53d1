"""Many independent runs, on local cores or on a Dask cluster, resumable from those that finished."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError
from contextlib import closing, contextmanager
from typing import Generic, Protocol, TypeVar

from ocp.errors import InputError, OcpError, check_count
from ocp.models.compiled import available_cores

Item = TypeVar("Item")
Answer = TypeVar("Answer")
Task = tuple[Callable[[Item], Answer], int, Item]

_ONE_AT_A_TIME = threading.RLock()
_WAIT_FOR_WORKERS_S = 20.0
_DIED = "a worker process died, perhaps for lack of memory: try fewer workers"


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
    with closing(finished), _explained(lambda: len(answers) if store else 0):
        for i, answer in finished:
            answers[i] = answer
            if store:
                store.save(i, answer)
            if progress:
                progress(len(answers), len(items))
    return [answers[i] for i in range(len(items))]


@contextmanager
def _explained(kept: Callable[[], int]) -> Iterator[None]:
    try:
        yield
    except BrokenExecutor as error:
        cause = str(error) if type(error) is BrokenExecutor else _DIED
        rest = f" The {kept():,} finished run(s) are kept: run the same again to go on." if kept() else ""
        raise OcpError(f"{cause}.{rest}") from None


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
        from distributed import Client, KilledWorker, as_completed
    except ImportError:
        raise InputError('a cluster needs Dask: install this package with its "dask" extra') from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address!r}: {error}") from None
    with client:
        futures = [client.submit(_numbered, *task, pure=False) for task in tasks]
        pending, staffed_s = as_completed(futures, loop=client.loop), time.monotonic()
        try:
            while not pending.is_empty():
                if pending.has_ready():
                    yield next(pending).result()
                    staffed_s = time.monotonic()
                    continue
                if client.nthreads():
                    staffed_s = time.monotonic()
                elif time.monotonic() - staffed_s > _WAIT_FOR_WORKERS_S:
                    raise BrokenExecutor(
                        f"the Dask scheduler at {address!r} has had no workers for {_WAIT_FOR_WORKERS_S:g} s: "
                        f"start one with 'dask worker {address} --nthreads 1'"
                    )
                time.sleep(0.1)
        except KilledWorker:
            raise BrokenExecutor(_DIED) from None
        except (CancelledError, OSError):
            raise BrokenExecutor(f"the connection to the Dask scheduler at {address!r} was lost") from None
