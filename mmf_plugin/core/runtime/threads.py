"""Spreading work over threads, and interrupting it.

Kernels release the GIL and are spread over plain threads. That compiles several times faster than
numba's own `parallel=True`, survives a fork, and lets Ctrl-C through between two chunks.
"""

import contextvars
import math
import operator
import os
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, wait
from contextlib import contextmanager
from functools import cache, partial
from queue import SimpleQueue
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from mmf_plugin.core.runtime import limits
from mmf_plugin.core.runtime.progress import progress

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

_core_quota = cache(limits.core_quota)
_threads: int | None = None
_worker = threading.local()
_idle: list[SimpleQueue[Any]] = []
"""The inbox of each thread that waits for a job."""
_blas_lock = threading.Lock()
_blas_users = 0
_blas_limit: Any = None

if hasattr(os, "register_at_fork"):  # a child has none of the threads
    os.register_at_fork(after_in_child=_idle.clear)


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
    # If the caller went to sleep, two helpers would often wake on one core. But where each has one item, that may
    # be a long one, and the caller must stay free to receive Ctrl-C.
    joins_in = len(items) > count
    with progress(label, len(items)) as bar, serial_blas():
        try:
            helpers = [_start(serve, stop) for _ in range(count - joins_in)]
            if joins_in:
                _as_worker(serve, stop)
            while wait(helpers, 0.2).not_done:  # an endless wait cannot be interrupted on Windows
                pass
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
    with serial_blas():
        future = _start(job, threading.Event())
        try:
            yield future.result
        finally:
            wait([future])
        future.result()


def _start(job: Callable[[], Outcome], stop: threading.Event) -> Future[Outcome]:
    """Hand a job to an idle thread, with a copy of the caller's context, so that its warnings go to the caller.

    Threads are kept, since a new one shares its maker's core for some milliseconds. Those of a `ThreadPoolExecutor`
    would hold up the exit after Ctrl-C, and take no work once the main thread has ended.
    """

    def serve() -> None:
        while True:
            _do_next(inbox)

    try:
        inbox = _idle.pop()
    except IndexError:
        inbox = SimpleQueue()
        threading.Thread(target=serve, daemon=True).start()
    future: Future[Outcome] = Future()
    inbox.put((partial(contextvars.copy_context().run, _as_worker, job, stop), future))
    return future


def _as_worker(job: Callable[[], Outcome], stop: threading.Event) -> Outcome:
    """Do a job that spreads no further, and ends at a `checkpoint` once `stop` is set."""
    _worker.stop = stop
    try:
        return job()
    finally:
        del _worker.stop


def _do_next(inbox: SimpleQueue[tuple[Callable[[], Any], Future[Any]]]) -> None:
    """Wait for one job and do it. Nothing of it is held afterwards."""
    job, future = inbox.get()
    try:
        report = partial(future.set_result, job())
    except BaseException as error:
        report = partial(future.set_exception, error)
    _idle.append(inbox)  # before the caller goes on, and looks for a thread again
    report()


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
