"""Slow work on a thread of its own, so that the window keeps answering and can show how far it has come."""

import threading
import time
from collections.abc import Callable

from mmf_plugin.core.runtime.progress import reporting_progress
from mmf_plugin.errors import redirecting_warnings


class Work:
    """One call, which starts at once. It must not touch Polyscope, which belongs to the window's thread."""

    def __init__(self, title: str, call: Callable[[], str | None]) -> None:
        self.title = title
        self.messages: list[str] = []
        """What the call returned, if anything, and then its warnings."""
        self.error = ""
        self.stage: tuple[str, float] | None = None
        """The label of the loop that it is in and the share that is done, if the loop has a label."""
        self._started = time.monotonic()
        self._is_cancelled = False
        self._thread = threading.Thread(target=self._run, args=(call,), daemon=True)
        self._thread.start()

    @property
    def seconds(self) -> float:
        """How long ago it started."""
        return time.monotonic() - self._started

    def ends_within(self, seconds: float | None) -> bool:
        """Wait so long for it. Waiting also lets it have the interpreter, which Polyscope holds while it draws."""
        self._thread.join(seconds)
        return not self._thread.is_alive()

    def cancel(self) -> None:
        """Stop it at its next report of progress. A filter stores all its attributes or none."""
        self._is_cancelled = True

    def _run(self, call: Callable[[], str | None]) -> None:
        try:
            with reporting_progress(self._observe), redirecting_warnings(self._warn):
                if outcome := call():
                    self.messages.insert(0, outcome)
        except KeyboardInterrupt:
            self.messages = [f"{self.title}: cancelled"]
        except Exception as error:
            self.error = str(error) or type(error).__name__

    def _warn(self, message: str) -> None:
        if message not in self.messages:
            self.messages.append(message)

    def _observe(self, label: str | None, done: float, total: int | None) -> None:
        if self._is_cancelled:
            raise KeyboardInterrupt
        if label and total:
            self.stage = (label, done / total) if done < total else None
