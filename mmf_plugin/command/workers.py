"""Where a batch runs: on processes of this machine, or on a Dask cluster."""

import logging
import multiprocessing
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager, suppress
from typing import Any

from mmf_plugin.command.stopping import prepare_worker, stop_workers

CONNECT_SECONDS = 10.0
PATIENCE_SECONDS = 15.0
"""How long a cluster may be without workers."""


@contextmanager
def local_processes(jobs: int, threads: int | None) -> Iterator[Executor]:
    """Worker processes that share the cores and the memory between them, and that end with the command."""
    from mmf_plugin.core.runtime import memory
    from mmf_plugin.core.runtime.threads import thread_count

    shares = (threads or max(1, thread_count() // jobs), memory.available() // jobs if jobs > 1 else None)
    with ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), _start_worker, shares) as pool:
        try:
            yield pool
        except BaseException:
            stop_workers()
            raise


def _start_worker(threads: int, memory_share: int | None) -> None:
    prepare_worker()
    from mmf_plugin.core.runtime import memory
    from mmf_plugin.core.runtime.threads import set_threads

    set_threads(threads)
    memory.set_share(memory_share)


@contextmanager
def dask_cluster(address: str) -> Iterator[tuple[Executor, Callable[[], None]]]:
    """A cluster's executor, and a check to call while waiting, which raises once the cluster can do no more."""
    try:
        from distributed import Client
    except ImportError as error:
        raise ImportError("a scheduler needs the dask extra: pip install 'mmf_plugin[dask]'") from error
    with _silenced("distributed"):  # it logs whole tracebacks about what is reported here in a line
        try:
            client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except OSError as error:
            raise ConnectionError(f"no Dask scheduler answers at {address}; start one, or check the address") from error
        try:
            yield client.get_executor(pure=False), _Health(client, address).check
        finally:
            with suppress(Exception):  # with the scheduler gone, closing races with reconnecting, and raises anything
                client.close(timeout=CONNECT_SECONDS)


class _Health:
    def __init__(self, client: Any, address: str) -> None:
        self._client = client
        self._address = address
        self._last_worker = time.monotonic()

    def check(self) -> None:
        try:
            workers = self._client.sync(self._client.scheduler.ncores, callback_timeout=CONNECT_SECONDS)
        except Exception as error:  # Dask has no one type for this, and drops `scheduler` itself
            raise ConnectionError(
                f"the Dask scheduler at {self._address} was lost; finished files are kept, so run the batch again"
            ) from error
        if workers:
            self._last_worker = time.monotonic()
        elif time.monotonic() - self._last_worker > PATIENCE_SECONDS:
            raise ConnectionError(
                f"the Dask cluster at {self._address} has no workers; start some with 'dask worker {self._address}', "
                "and run the batch again"
            )


@contextmanager
def _silenced(name: str) -> Iterator[None]:
    logger = logging.getLogger(name)
    loggers = [logger, *(logger.getChild(part) for part in ("client", "batched", "core", "comm"))]
    levels = [each.level for each in loggers]
    for each in loggers:
        each.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for each, level in zip(loggers, levels, strict=True):
            each.setLevel(level)
