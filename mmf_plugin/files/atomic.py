"""Writing files all at once or not at all."""

import errno
import os
import shutil
import threading
import uuid
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

import psutil

from mmf_plugin.core.runtime.signals import uninterrupted

# Held while drafts are created, renamed or removed. A signal handler may take it again on the same thread.
_LOCK = threading.RLock()
_UNFINISHED: set["Drafts"] = set()
_ENDING = threading.Event()


def check_writable(path: Path) -> None:
    """Raise now the `OSError` that writing this file would raise later."""
    target = Path(os.path.realpath(path))
    if not target.parent.is_dir():
        raise FileNotFoundError(errno.ENOENT, "its folder does not exist; create that first", str(path))
    if target.exists() and not target.is_file():
        raise IsADirectoryError(errno.EISDIR, "it is not an ordinary file; give a file's name", str(path))
    if not os.access(target.parent, os.W_OK) or (target.exists() and not os.access(target, os.W_OK)):
        raise PermissionError(errno.EACCES, "no permission to write it; choose another place", str(path))


class Drafts:
    """Files that are written beside their destinations, and all take their places when the block ends normally.

    A file that is replaced keeps its permissions, and a symbolic link keeps pointing at it.
    """

    def __init__(self) -> None:
        self._drafts: list[tuple[Path, Path]] = []
        self._new_folders: list[Path] = []

    def __enter__(self) -> "Drafts":
        with _LOCK:
            _UNFINISHED.add(self)
        return self

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        with uninterrupted(), _LOCK:
            try:
                for draft, path in self._drafts if error_type is None else ():
                    with _naming(path, draft):
                        draft.replace(os.path.realpath(path))
            finally:
                self.discard()
                _UNFINISHED.discard(self)

    def discard(self) -> None:
        """Remove the drafts that have not taken their places, and the folders that were made only for them."""
        for draft, _ in self._drafts:
            with suppress(OSError):
                draft.unlink()
        for folder in self._new_folders:
            with suppress(OSError):  # it holds finished files
                folder.rmdir()

    def make_folder(self, folder: Path) -> None:
        """Create a folder for some of the files, unless it exists. It goes again if they do."""
        with _unless_ending(folder):
            if not folder.is_dir():
                self._new_folders.append(folder)
                folder.mkdir()

    @contextmanager
    def writing(self, path: Path) -> Iterator[BinaryIO]:
        """A new file that will take the place of `path`."""
        check_writable(path)
        target = Path(os.path.realpath(path))
        stem = f".mmf-{zlib.crc32(os.fsencode(target.name)):08x}"
        _remove_abandoned(target.parent.glob(f"{stem}-*.part"))
        draft = target.with_name(f"{stem}-{os.getpid()}-{uuid.uuid4().hex}.part")
        with _naming(path, draft), ExitStack() as stack:
            with _unless_ending(path):
                self._drafts.append((draft, path))
                file = stack.enter_context(draft.open("xb"))
            if target.exists():
                shutil.copymode(target, draft)
            yield file
            file.flush()
            os.fsync(file.fileno())


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A new file that takes the place of `path` only if the block ends normally."""
    with Drafts() as drafts, drafts.writing(path) as file:
        yield file


def discard_drafts() -> None:
    """Remove every thread's unfinished files and allow no more, because the process is about to end."""
    with _LOCK:
        _ENDING.set()
        for drafts in list(_UNFINISHED):
            drafts.discard()


def _remove_abandoned(drafts: Iterable[Path]) -> None:
    """Remove the drafts of processes that were killed. A draft's name tells its destination and its process."""
    for draft in drafts:
        with suppress(OSError, ValueError):
            if not psutil.pid_exists(int(draft.name.split("-")[2])):
                draft.unlink()


@contextmanager
def _unless_ending(path: Path) -> Iterator[None]:
    with _LOCK:
        if _ENDING.is_set():
            raise InterruptedError(errno.EINTR, "the process is ending", str(path))
        yield


@contextmanager
def _naming(path: Path, draft: Path) -> Iterator[None]:
    """Make an error about a draft, such as a full disk, name the file that was asked for."""
    try:
        yield
    except OSError as error:
        if error.filename is not None and str(error.filename) != str(draft):
            raise
        raise OSError(error.errno or errno.EIO, error.strerror or str(error), str(path)) from error
