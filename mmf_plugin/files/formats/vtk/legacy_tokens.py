"""The words and arrays of a legacy VTK file. Like VTK's own reader, this one cares little where lines break."""

import re
from typing import Any
from urllib.parse import unquote, unquote_to_bytes

import numpy as np
from numpy.typing import NDArray

from mmf_plugin.errors import MeshError
from mmf_plugin.files.formats.vtk.arrays import text_array
from mmf_plugin.files.limits import cut_short
from mmf_plugin.files.text import PADDING, as_declared, decode, numbers

TYPE_NAMES = {"i1": "signed_char", "u1": "unsigned_char", "i2": "short", "u2": "unsigned_short", "i4": "int"}
TYPE_NAMES |= {"u4": "unsigned_int", "i8": "vtktypeint64", "u8": "vtktypeuint64", "f4": "float", "f8": "double"}
_TYPES = {name: code for code, name in TYPE_NAMES.items()}
_TYPES |= {f"vtktype{np.dtype(code).name}": code for code in TYPE_NAMES}
_TYPES |= {"char": "i1", "long": "i8", "unsigned_long": "u8", "vtkidtype": "i4", "bit": "u1"}
_TYPES |= {"long_long": "i8", "unsigned_long_long": "u8"}

_LONGEST_WORD = 4096
_WORD = re.compile(rb"\s*(\S{0,%d})" % _LONGEST_WORD)


class Tokens:
    """A position in the file's bytes. Binary data starts on the line after the words that describe it."""

    def __init__(self, data: bytes) -> None:
        self.data = data
        self.position = 0
        self.binary = False
        self._end_of_data = len(data.rstrip(PADDING))

    def at_end(self) -> bool:
        """Whether only padding is left."""
        return self.position >= self._end_of_data

    def peek(self, ahead: int = 0) -> bytes:
        """The next word, or the one `ahead` words after it, in upper case."""
        position = self.position
        for _ in range(ahead + 1):
            word, position = self._word_at(position)
        return word.upper()

    def word(self) -> str:
        """The next word."""
        word, self.position = self._word_at(self.position)
        if not word:
            raise cut_short("a header line")
        return decode(word)

    def count(self, what: str) -> int:
        """The next word as a number of things."""
        word = self.word()
        if not re.fullmatch(r"\+?\d+", word):
            raise MeshError(f"{word[:40]!r} stands where the number of {what} should; export it again")
        return int(word)

    def line(self) -> bytes:
        """The rest of the line."""
        end = self.data.find(b"\n", self.position)
        if end < 0:
            raise cut_short("a header line")
        return self._take(end + 1 - self.position, "a header line").rstrip(b"\r\n")

    def number_ends_line(self) -> bool:
        """Whether one whole number is all that is left of this line."""
        return re.match(rb"[ \t]+\d+[ \t]*\r?\n", self.data[self.position : self.position + 64]) is not None

    def array(self, what: str, kind: str, rows: int, width: int = 1) -> tuple[NDArray[Any], list[str]]:
        """Columns (rows, width) of the VTK type `kind`, and their names if the file gives any."""
        kind = kind.lower()
        count = rows * width
        is_text = kind in ("string", "utf8_string")
        if not is_text and kind not in _TYPES:
            raise MeshError(f"{what} has the unknown type {kind[:40]!r}; export it again without that array")
        if width < 1 or max(count, width) > 8 * (len(self.data) - self.position):
            raise cut_short(what)
        if count and (self.binary or is_text):
            self.line()
        if is_text:
            values = text_array([self._string(what) for _ in range(count)])
        elif not self.binary:
            values = numbers(self._words(count, what), what, _TYPES[kind])
        elif kind == "bit":
            values = np.unpackbits(np.frombuffer(self._take((count + 7) // 8, what), np.uint8), count=count)
        else:
            dtype = np.dtype(">" + _TYPES[kind])
            values = as_declared(np.frombuffer(self._take(count * dtype.itemsize, what), dtype), dtype, what)
        return values.reshape(rows, width), self._component_names(width)

    def _component_names(self, width: int) -> list[str]:
        """Read the block of metadata that may follow an array. It ends at an empty line."""
        names: list[str] = []
        if self.peek() == b"METADATA":
            self.word()
            self.line()
            while not self.at_end() and (line := self.line().strip()):
                if line.upper() == b"COMPONENT_NAMES":
                    names = [unquote(decode(self.line().strip())) for _ in range(width)]
        return names

    def _words(self, count: int, what: str) -> list[bytes]:
        """The next `count` words. Only a window is split, so the time does not depend on how much follows."""
        window = 16 * count + 64
        while True:
            end = min(self.position + window, len(self.data))
            words = self.data[self.position : end].split(None, count)
            if len(words) > count:
                self.position = end - len(words.pop()) - (count > 0)  # just before the white space that follows
                return words
            if end == len(self.data):
                if len(words) < count:
                    raise cut_short(what)
                self.position = end
                return words
            window *= 2

    def _string(self, what: str) -> bytes:
        if not self.binary:
            return unquote_to_bytes(self.line())
        first = self._take(1, what)[0]  # its top two bits say how many more bytes the length has
        rest = self._take((7, 3, 1, 0)[first >> 6], what)
        return self._take(int.from_bytes(bytes([first & 63]) + rest), what)

    def _word_at(self, position: int) -> tuple[bytes, int]:
        match = _WORD.match(self.data, position)
        assert match is not None  # the pattern matches the empty string
        return match[1], match.end()

    def _take(self, size: int, what: str) -> bytes:
        self.position += size
        if self.position > len(self.data):
            raise cut_short(what)
        return self.data[self.position - size : self.position]
