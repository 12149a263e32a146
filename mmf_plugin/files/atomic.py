"""Writing a file all at once or not at all."""

import errno
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO


def check_writable(path: Path) -> None:
    """Raise now the `OSError` that writing this file would raise later."""
    target = Path(os.path.realpath(path))
    if not target.parent.is_dir():
        raise FileNotFoundError(errno.ENOENT, "its folder does not exist; create that first", str(path))
    if target.exists() and not target.is_file():
        raise IsADirectoryError(errno.EISDIR, "it is not an ordinary file; give a file's name", str(path))
    if not os.access(target.parent, os.W_OK) or (target.exists() and not os.access(target, os.W_OK)):
        raise PermissionError(errno.EACCES, "no permission to write it; choose another place", str(path))


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A new file that takes the place of `path` only if the block ends normally.

    A file that is replaced keeps its permissions, and a symbolic link keeps pointing at it.
    """
    check_writable(path)
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".mmf-{uuid.uuid4().hex}.part")
    try:
        with draft.open("xb") as file:
            if target.exists():
                shutil.copymode(target, draft)
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
