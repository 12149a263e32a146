"""Calling other libraries' readers, which are optional and fail in many ways."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path

from mmf_plugin.errors import MeshError


def require(module: str, extra: str, path: Path) -> None:
    """Raise unless a module that one of the package's extras installs is there."""
    if find_spec(module) is None:
        raise ImportError(f"reading {path.name} needs {module}: pip install 'mmf_plugin[{extra}]'")


@contextmanager
def failures_of(library: str) -> Iterator[None]:
    """Turn whatever a library raises into a `MeshError`. The file may be damaged, or only new to that library."""
    try:
        yield
    except (ImportError, MemoryError, RecursionError, MeshError):
        raise
    except Exception as error:
        detail = " ".join(f"{type(error).__name__}: {error}".split()).rstrip(":")[:200]
        raise MeshError(f"{library} stopped with {detail}; check that the file is whole, or convert it") from error
