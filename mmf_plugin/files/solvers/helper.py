"""A second Python process, in which other people's readers run.

On a damaged file they may crash or loop for ever, they print to the console, and Gmsh has one global session that
may be the caller's. Calls and answers are pickled through the helper's standard input and output.
"""

import faulthandler
import os
import pickle
import re
import subprocess
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

from mmf_plugin.errors import MeshError, collecting_warnings, warn
from mmf_plugin.files.formats.libraries import failures_of

Answer = TypeVar("Answer")

_VTK_LOG = re.compile(r"(ERR|WARN)\| (?:\w+ \(\w+\): )?([^\x1b\n]*)")


class Helper:
    """The process starts with the first call, and ends with the block."""

    def __init__(self) -> None:
        self._process: Any = None

    def __enter__(self) -> "Helper":
        return self

    def __exit__(self, *_: object) -> None:
        if self._process is not None:
            with suppress(OSError), self._process, self._console:
                self._process.kill()
            self._process = None

    def call(self, library: str, seconds: float, function: Callable[..., Answer], *arguments: Any) -> Answer:
        """Run a function there, with its warnings and errors, for at most `seconds`."""
        if self._process is None:
            self._start()
        try:
            pickle.dump((library, seconds, function, arguments), self._process.stdin)
            self._process.stdin.flush()
            answer, messages = pickle.load(self._process.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            fate = f"had not finished after {seconds:,.0f} seconds" if "Timeout (" in self._printed() else "crashed"
            self.__exit__()
            raise MeshError(f"{library} {fate}; check that the file is whole, or convert it to VTU") from None
        # VTK's readers only log what goes wrong, some errors as mere warnings, and return what they have.
        for level, text in _VTK_LOG.findall(self._printed()):
            if level == "ERR" or "error" in text.lower():
                raise MeshError(f"VTK reports {text.strip()[:300]!r}; check that it opens in ParaView")
            if not text.startswith("Could not locate key"):  # a note that one of VTK's own filters left on an array
                messages.append(f"VTK reports {text.strip()[:300]!r}")
        if isinstance(answer, Exception):
            raise answer
        for message in messages:
            warn(message)
        return answer

    def _start(self) -> None:
        self._console = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115  (it is closed with the process)
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._console,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
        )

    def _printed(self) -> str:
        """What the process has printed since this was last asked."""
        self._console.seek(0)
        text = self._console.read().decode(errors="replace")
        self._console.seek(0)
        self._console.truncate()
        return text


def serve() -> None:
    """Answer calls until the caller has gone."""
    answers = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    while sys.stdin.buffer.peek(1):  # type: ignore[union-attr]
        library, seconds, function, arguments = pickle.load(sys.stdin.buffer)
        faulthandler.dump_traceback_later(seconds, exit=True)  # its timer also ends compiled code
        with collecting_warnings() as messages:
            try:
                with failures_of(library):
                    answer = function(*arguments)
            except Exception as error:
                answer = error
        faulthandler.cancel_dump_traceback_later()
        pickle.dump((answer, messages), answers)
        answers.flush()
