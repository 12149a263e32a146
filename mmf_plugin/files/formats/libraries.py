"""Calling other libraries' readers, which are optional and fail in many ways."""

import importlib
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType

from mmf_plugin.errors import MeshError


def optional(module: str, extra: str, what: str) -> ModuleType:
    """A module that one of the package's extras installs."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(f"{what} needs {module}, in the {extra} extra: pip install 'mmf_plugin[{extra}]'") from error


@contextmanager
def failures_of(library: str) -> Iterator[None]:
    """Turn whatever a library raises on a bad file into a `MeshError`. Its readers share no type of error."""
    try:
        yield
    except (ImportError, MemoryError, RecursionError, MeshError):
        raise
    except Exception as error:
        detail = " ".join(f"{type(error).__name__}: {error}".split()).rstrip(":")[:200]
        raise MeshError(f"{library} stopped with {detail}; copy or export it again") from error
