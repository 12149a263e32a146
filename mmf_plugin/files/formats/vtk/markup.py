"""Writing XML piece by piece, so that a large array is never held twice."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import BinaryIO
from xml.sax.saxutils import quoteattr


@contextmanager
def tag(file: BinaryIO, name: str, /, **keys: object) -> Iterator[None]:
    """Write an element round whatever the block writes."""
    pairs = "".join(f" {key}={quoteattr(str(value))}" for key, value in keys.items())
    file.write(f"<{name}{pairs}>\n".encode())
    yield
    file.write(f"</{name}>\n".encode())
