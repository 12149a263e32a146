"""Spreading work over threads, and interrupting it.

Kernels release the GIL and are spread over plain threads. That compiles several times faster than
numba's own `parallel=True`, survives a fork, and leaves the calling thread free to receive Ctrl-C.
"""

import contextvars
import math
import operator
import os
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from mmf_plugin.core.runtime import limits
from mmf_plugin.core.runtime.progress import progress

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

_core_quota = cache(limits.core_quota)
_threads: int | None = None
_worker = threading.local()
_blas_lock = threading.Lock()
_blas_users = 0
_blas_limit: Any = None


def set_threads(count: int | None) -> None:
    """Use `count` threads. None restores the default: `MMF_THREADS`, or else every available core."""
    global _threads
    if count is not None and operator.index(count) < 1:
        raise ValueError(f"the thread count must be at least 1, not {count}")
    _threads = count


def thread_count() -> int:
    """How many threads work at once."""
    if _threads is not None:
        return _threads
    if text := os.environ.get("MMF_THREADS", "").strip():
        if not text.isdecimal() or int(text) < 1:
            raise ValueError(f"MMF_THREADS must be a whole number of at least 1, not {text!r}")
        return int(text)
    return _cores()


def _cores() -> int:
    """The cores that this process may run on, or fewer if its control group allows it less time than that."""
    pinned = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return math.ceil(min(pinned, _core_quota()))


def chunks(count: int, size: int) -> list[slice]:
    """Consecutive slices of `range(count)`. They ignore the thread count, so results do too."""
    size = max(size, 1)
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


def checkpoint() -> None:
    """End a worker's long loop if its caller has been interrupted."""
    stop = getattr(_worker, "stop", None)
    if stop is not None and stop.is_set():
        raise KeyboardInterrupt


def each(
    work: Callable[[Item], Outcome],
    items: Sequence[Item],
    label: str | None = None,
    then: Callable[[Outcome], None] | None = None,
) -> list[Outcome]:
    """`[work(item) for item in items]`, in parallel. The first error or Ctrl-C stops the rest.

    With `then`, the outcomes are not kept but handed to it, one at a time and in order.
    """
    outcomes: list[Outcome] = []
    deliver = then or outcomes.append
    if hasattr(_worker, "stop") or (len(items) < 2 and label is None):
        for item in items:
            checkpoint()
            deliver(work(item))
        return outcomes
    errors: list[BaseException] = []
    waiting = deque(range(len(items)))
    undelivered = waiting.copy()
    finished: dict[int, Outcome] = {}
    stop = threading.Event()
    lock = threading.Lock()

    def serve() -> None:
        _worker.stop = stop
        while not stop.is_set():
            try:
                index = waiting.popleft()
            except IndexError:
                return
            try:
                finished[index] = work(items[index])
                with lock:
                    while undelivered and undelivered[0] in finished:
                        deliver(finished.pop(undelivered.popleft()))
                bar.update()
            except BaseException as error:
                errors.append(error)
                stop.set()

    count = min(thread_count(), len(items))
    if len(items) == count + 1 and count >= _cores():  # sharing the cores beats leaving one item to run alone
        count += 1
    # Each worker runs in a copy of the caller's context, so that its warnings go where the caller's do.
    threads = [
        threading.Thread(target=contextvars.copy_context().run, args=(serve,), daemon=True) for _ in range(count)
    ]
    with progress(label, len(items)) as bar, serial_blas():
        try:
            for thread in threads:
                thread.start()
            for thread in threads:
                while thread.is_alive():
                    thread.join(0.2)  # an endless wait cannot be interrupted on Windows
        finally:
            stop.set()
    if errors:
        raise errors[0]
    return outcomes


def together(*jobs: Callable[[], Any]) -> list[Any]:
    """The outcomes of a few different jobs, each of which keeps one thread busy."""
    return each(lambda job: job(), jobs)


@contextmanager
def meanwhile(job: Callable[[], Outcome]) -> Iterator[Callable[[], Outcome]]:
    """Do a short job on one more thread while the block runs, and give the block a function that awaits its outcome.

    The job must need no lock that the caller holds.
    """
    if hasattr(_worker, "stop") or thread_count() == 1:
        outcome = job()
        yield lambda: outcome
        return

    def serve() -> Outcome:
        _worker.stop = threading.Event()
        return job()

    with serial_blas(), ThreadPoolExecutor(1) as pool:
        future = pool.submit(contextvars.copy_context().run, serve)
        yield future.result
        future.result()


@cache
def _thread_pools() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (SciPy's own BLAS must be loaded to be found)

    return ThreadpoolController()


@contextmanager
def serial_blas() -> Iterator[None]:
    """Keep BLAS from starting threads of its own, which would compete with ours."""
    global _blas_users, _blas_limit
    with _blas_lock:
        if _blas_users == 0:
            _blas_limit = _thread_pools().limit(limits=1, user_api="blas")
            _hand_back_control()
        _blas_users += 1
    try:
        yield
    finally:
        with _blas_lock:
            _blas_users -= 1
            if _blas_users == 0:
                _blas_limit.restore_original_limits()
                _hand_back_control()


def _hand_back_control() -> None:
    """threadpoolctl lets only the thread that set a limit change it, until that thread leaves a `with` block."""
    with _thread_pools().limit(limits=None):
        pass
