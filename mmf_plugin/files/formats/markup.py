"""XML, parsed within limits and written with quoting."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat
from xml.sax.saxutils import quoteattr

from mmf_plugin.errors import MeshError
from mmf_plugin.files.limits import MAX_NESTING, check_memory, cut_short
from mmf_plugin.files.text import decode

_BYTES_PER_TAG = 300
_ENDS_EARLY = (expat.errors.XML_ERROR_NO_ELEMENTS, expat.errors.XML_ERROR_UNCLOSED_TOKEN)


def parse(text: bytes) -> tuple[Element, list[str]]:
    """The root element and the comments. Entities, which can expand without bound, are refused."""
    check_memory(_BYTES_PER_TAG * text.count(b"<"))
    builder = TreeBuilder()
    comments: list[str] = []
    depth = 0

    def start(name: str, keys: dict[str, str]) -> None:
        nonlocal depth
        depth += 1
        if depth > MAX_NESTING:
            raise MeshError(f"its XML is nested deeper than the limit of {MAX_NESTING} levels; export it again")
        builder.start(name, keys)

    def end(name: str) -> None:
        nonlocal depth
        depth -= 1
        builder.end(name)

    def refuse_declaration(*_: Any) -> None:
        raise MeshError("it declares XML entities or defaults, which mesh files never do; export it again")

    parser = expat.ParserCreate("utf-8")
    parser.buffer_text = True
    parser.buffer_size = 2**16
    parser.StartElementHandler = start
    parser.EndElementHandler = end
    parser.CharacterDataHandler = builder.data
    parser.CommentHandler = lambda comment: comments.append(comment.strip())
    parser.EntityDeclHandler = parser.AttlistDeclHandler = refuse_declaration
    try:
        parser.Parse((text if text.isascii() else decode(text).encode()).lstrip(), True)
    except expat.ExpatError as error:
        if expat.errors.messages[error.code] in _ENDS_EARLY:
            raise cut_short("its XML") from None
        raise MeshError(f"it is not valid XML ({error}); copy or export it again") from None
    return builder.close(), comments


@contextmanager
def tag(file: BinaryIO, name: str, /, **keys: object) -> Iterator[None]:
    """Write an element round whatever the block writes."""
    file.write(f"<{name}{_pairs(keys)}>\n".encode())
    yield
    file.write(f"</{name}>\n".encode())


def empty_tag(file: BinaryIO, name: str, /, **keys: object) -> None:
    """Write an element that has only attributes."""
    file.write(f"<{name}{_pairs(keys)}/>\n".encode())


def _pairs(keys: dict[str, object]) -> str:
    return "".join(f" {key}={quoteattr(str(value))}" for key, value in keys.items())
