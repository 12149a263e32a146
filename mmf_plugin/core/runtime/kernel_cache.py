"""Keeping compiled kernels on disk, so that they follow their sources and survive damage.

numba's own cache notices edits only to the file that holds a kernel, although the compiled code also contains
the routines and constants that the file imports. It also raises on a damaged or unwritable cache. This module
replaces those two parts of it, which are private to numba; `pyproject.toml` has the tested ceiling.
"""

import hashlib
import pickle
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, serialize

_CONFIG: Any = numba.config  # its settings are made as it is imported
_CORE = Path(__file__).parents[1]
_IMPORT = re.compile(r"^ *from mmf_plugin\.core([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


def keep_on_disk(dispatcher: Any) -> None:
    """Give a numba function its cache. With nowhere to write one, it is compiled in each process."""
    if not _CONFIG.DISABLE_JIT:
        with suppress(RuntimeError, OSError):
            dispatcher._cache = _KernelCache(dispatcher.py_func)


@cache
def sources_digest(module: Path) -> str:
    """A fingerprint of a module and of everything in `core/` that it imports, however indirectly."""
    reached = {module}
    waiting = [module]
    while waiting:
        new = set(_read(waiting.pop())[1]) - reached
        reached |= new
        waiting += new
    return hashlib.sha256(b"".join(sorted(_read(source)[0] for source in reached))).hexdigest()[:24]


@cache
def _read(module: Path) -> tuple[bytes, list[Path]]:
    """A module's own fingerprint, and the modules of `core/` that it imports."""
    text = module.read_bytes()
    return hashlib.sha256(text).digest(), [path for path in _named_in(text.decode()) if path.is_file()]


def _named_in(source: str) -> Iterator[Path]:
    """The files that `from a.b import c` may mean: a/b.py, a/b/__init__.py and a/b/c.py."""
    for dotted, names in _IMPORT.findall(source):
        origin = _CORE.joinpath(*dotted.split("."))
        yield origin.with_suffix(".py")
        yield origin / "__init__.py"
        yield from (origin / f"{name}.py" for name in re.findall(r"\w+", names))


class _KernelCache(caching.FunctionCache):
    """Any failure to load or save costs a compilation and nothing else."""

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        digest = sources_digest(Path(function.__code__.co_filename))
        if _CONFIG.CACHE_DIR:  # named by content, so that installations share what they have in common
            self._cache_path = str(Path(_CONFIG.CACHE_DIR) / f"mmf_plugin_{digest}")
        self._cache_file = _CheckedFiles(self._cache_path, self._impl.filename_base, digest)

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # unpickling damaged bytes can raise anything
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError):
            Path(self._cache_path).mkdir(parents=True, exist_ok=True)
            super().save_overload(signature, compiled)


class _CheckedFiles(caching.IndexDataCacheFile):
    """Each entry carries a checksum, since damaged machine code would run, and its key.

    The key matters when two processes save at once, and give one file name to different signatures.
    """

    def save(self, key: Any, data: Any) -> None:
        payload = serialize.dumps((key, data))
        super().save(key, (hashlib.sha256(payload).digest(), payload))

    def load(self, key: Any) -> Any:
        checksum, payload = super().load(key) or (None, b"")
        if checksum != hashlib.sha256(payload).digest():
            return None
        saved_key, data = pickle.loads(payload)
        return data if saved_key == key else None

    def _load_index(self) -> dict[Any, str]:
        try:
            return dict(super()._load_index())
        except Exception:  # a damaged index counts as empty, and the next save replaces it
            return {}
