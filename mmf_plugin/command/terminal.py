"""How the command fails and stops: errors as one line, and a Ctrl-C that takes effect at once."""

import os
import signal
import socket
import sys
import threading
import time

INTERRUPTED = 130
_GRACE_SECONDS = 1.0


def one_line(message: str) -> str:
    """Without line breaks, or control characters from a file that would act on the terminal."""
    return "".join(c if c.isprintable() else "?" for c in " ".join(message.split()))


def say(message: str) -> None:
    """Print a warning or an error as one line."""
    print(f"mmf: {one_line(message)}", file=sys.stderr, flush=True)


def explain(error: BaseException) -> str:
    """An exception as one line that needs no traceback."""
    if isinstance(error, OSError) and error.strerror:
        text = f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    elif isinstance(error, MemoryError):
        text = f"not enough memory ({error})" if str(error) else "not enough memory"
        text += "; lower --order or decimate the mesh"
    elif isinstance(error, ValueError | OSError | ImportError | RuntimeError) and str(error):
        text = str(error)
    else:
        text = f"{type(error).__name__}: {error} (MMF_TRACEBACK=1 shows where)"
    return one_line(text)


def exit_promptly_on_interrupt() -> None:
    """End the process soon after Ctrl-C, even inside compiled code.

    Python raises `KeyboardInterrupt` only between its own instructions, and a factorisation can run for
    minutes without one. The signal also wakes a thread, which allows a moment for a tidy exit first.
    """
    if threading.current_thread() is not threading.main_thread():
        return
    receiver, sender = socket.socketpair()
    sender.setblocking(False)
    signal.set_wakeup_fd(sender.fileno())

    def watch() -> None:
        with receiver, sender:
            while receiver.recv(1) != bytes([signal.SIGINT]):
                pass
            time.sleep(_GRACE_SECONDS)
            stop_workers()
            os._exit(INTERRUPTED)

    threading.Thread(target=watch, daemon=True).start()


def start_worker(threads: int) -> None:
    """Prepare a worker process, which leaves Ctrl-C to the command."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    from mmf_plugin.core.runtime.threads import set_threads

    set_threads(threads)


def stop_workers() -> None:
    """End the worker processes that this process started."""
    if multiprocessing := sys.modules.get("multiprocessing"):
        for worker in multiprocessing.active_children():
            worker.terminate()
