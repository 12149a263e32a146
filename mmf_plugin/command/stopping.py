"""Stopping at once and tidily: on Ctrl-C, on SIGTERM, and in a worker whose command has gone.

Python runs a signal's handler only between its own instructions, and a factorisation can go for minutes without
one. So a signal also wakes a thread, which allows a moment for an ordinary exit and then ends the process itself.
"""

import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Callable, Collection
from typing import NoReturn

INTERRUPTED = 128 + signal.SIGINT
TERMINATED = 128 + signal.SIGTERM
_GRACE_SECONDS = 1.0


class Terminated(KeyboardInterrupt):
    """SIGTERM, as a scheduler sends it when a job's time is up. Everything treats it as it treats Ctrl-C."""


def stop_promptly_on_signals() -> None:
    """Prepare the command's own process."""
    if threading.current_thread() is not threading.main_thread():
        return

    def terminate(*_: object) -> NoReturn:
        raise Terminated

    signal.signal(signal.SIGTERM, terminate)
    _end_after_signal((signal.SIGINT, signal.SIGTERM), _GRACE_SECONDS)


def prepare_worker() -> None:
    """Prepare a worker process. It leaves Ctrl-C to the command, and ends with that however it ends."""
    import multiprocessing

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, lambda *_: None)  # only a signal with a handler wakes the thread
    _end_after_signal((signal.SIGTERM,), 0)
    if (parent := multiprocessing.parent_process()) is not None:

        def follow() -> None:
            parent.join()
            _end(TERMINATED)

        _in_background(follow)


def stop_workers() -> None:
    """End the worker processes that this process started."""
    if multiprocessing := sys.modules.get("multiprocessing"):
        for worker in multiprocessing.active_children():
            worker.terminate()


def _end_after_signal(signals: Collection[int], grace_seconds: float) -> None:
    receiver, sender = socket.socketpair()
    sender.setblocking(False)
    signal.set_wakeup_fd(sender.fileno())

    def watch() -> None:
        with receiver, sender:
            while (number := receiver.recv(1)[0]) not in signals:
                pass
            time.sleep(grace_seconds)
            _end(128 + number)

    _in_background(watch)


def _end(status: int) -> NoReturn:
    """Exit from any thread, leaving no worker and no half-written file."""
    try:
        stop_workers()
        from mmf_plugin.files.atomic import discard_drafts

        discard_drafts()
    finally:
        os._exit(status)


def _in_background(work: Callable[[], object]) -> None:
    threading.Thread(target=work, daemon=True).start()
