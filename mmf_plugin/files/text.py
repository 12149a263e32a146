"""Text as programs really write it: in any encoding, padded, and with their own spellings of numbers."""

import codecs
import math
import re
from collections.abc import Sequence
from typing import Any, BinaryIO

import numpy as np
from charset_normalizer import from_bytes
from numpy.typing import DTypeLike, NDArray

from mmf_plugin.errors import MeshError, warn
from mmf_plugin.files.limits import TEXT_OVERHEAD, check_memory

PADDING = b"\0\x1a \t\r\n"
"""What may follow a file's data: zeros that fill a block, the end mark of DOS, and white space."""

# With every encoding to choose from, the library takes short Windows text for Urdu or Chinese.
_USUAL = ("ascii", "utf_8", "cp1252", "utf_16", "utf_32")
_WIDE = ("utf_16", "utf_16_le", "utf_16_be", "utf_32")
_WINDOWS_NAN = re.compile(rb"1\.#(?:[QS]NAN|IND)\d*|nan\(\w{0,8}\)", re.IGNORECASE)
_WINDOWS_INF = re.compile(rb"1\.#INF\d*")
_FORTRAN_EXPONENT = bytes.maketrans(b"dD", b"ee")
_ROWS_AT_ONCE = 10_000


def decode(text: bytes, encodings: Sequence[str] = _USUAL) -> str:
    """Unicode or Windows text. Bytes that are neither give nothing."""
    found = from_bytes(text, cp_isolation=[*encodings], threshold=math.inf, preemptive_behaviour=False)
    return str(found.best() or "")


def narrowed(data: bytes) -> bytes:
    """A file whose body may be binary, as UTF-8 if its opening letters are wide, and without a byte-order mark."""
    return decode(data, _WIDE).encode() if b"\0" in data[:4] else data.removeprefix(codecs.BOM_UTF8)


def unpadded(text: bytes) -> bytes:
    """Text without the padding after it. Its last line breaks stay, since they show that the last line is whole."""
    padding = text[len(text.rstrip(PADDING)) :]
    return text[: len(text) - len(padding.lstrip())]


def words_and_comments(text: bytes) -> tuple[list[list[bytes]], list[str]]:
    """The words of each line that has any before a `#`, and the lines that are comments."""
    check_memory(TEXT_OVERHEAD * len(text))
    rows = []
    comments = []
    for line in (_standard_spelling(text) if b".#" in text else text).splitlines():
        code, _, comment = line.partition(b"#")
        if words := code.split():
            rows.append(words)
        elif comment := comment.strip(b"# \t"):
            comments.append(decode(comment))
    return rows, comments


def numbers(words: Sequence[bytes], what: str, dtype: DTypeLike = np.float64) -> NDArray[Any]:
    """Words as numbers of the type that the header names."""
    if np.dtype(dtype).kind in "iu":
        try:
            return np.fromiter(map(int, words), np.dtype(dtype).newbyteorder("="), len(words))
        except (ValueError, OverflowError):  # 3.0 is a whole number too, and `as_declared` reports the rest
            pass
    try:
        values = np.fromiter(map(float, words), float, len(words))
    except ValueError:
        values = np.array([_unusual_number(word, what) for word in words])
    return as_declared(values, dtype, what)


def coordinates(rows: Sequence[Sequence[bytes]]) -> NDArray[np.float64]:
    """Positions (n, 3) from rows of three words."""
    if (short := next((k for k, row in enumerate(rows) if len(row) != 3), None)) is not None:
        raise MeshError(f"vertex {short} does not have three coordinates; copy or export it again")
    return numbers([word for row in rows for word in row], "its vertices").reshape(-1, 3)


def as_declared(values: NDArray[Any], dtype: DTypeLike, what: str) -> NDArray[Any]:
    """A native copy in the type that the header names. Numbers too large for single precision stay double."""
    with np.errstate(all="ignore"):
        cast = values.astype(np.dtype(dtype).newbyteorder("="))
        if values.dtype.kind != "f":
            return cast
        if cast.dtype.kind == "f":
            overflows = cast.itemsize < values.itemsize and (np.isinf(cast) & np.isfinite(values)).any()
            return values.astype(float) if overflows else cast
        lost = (cast != values) | (np.abs(values) >= 2.0**53)
    if lost.any():
        raise MeshError(f"{what} is declared as {cast.dtype} but holds {values[lost][0]:g}; export it again")
    return cast


def check_last_number(text: bytes, indices_below: int | None = None) -> None:
    """Warn if text stops right after a digit, where a cut would leave a valid but wrong number.

    If the last number is an index that one more digit would put out of range, it is known to be whole.
    """
    if not text[-1:].isdigit() and not text.endswith(b"."):
        return
    last = text[-64:].split()[-1]
    if indices_below is not None and last.isdigit() and not 0 < 10 * int(last) < indices_below:
        return
    warn("the file does not end with a line break; if it was cut short, its last number is wrong")


def comment_lines(comments: Sequence[str]) -> list[str]:
    """Comments as lines that hold no line break or other control character."""
    lines = (line for comment in comments for line in comment.splitlines())
    return ["".join(letter if letter.isprintable() else " " for letter in line) for line in lines]


def write_rows(file: BinaryIO, line: str, *blocks: NDArray[Any]) -> None:
    """One line for each row of the blocks (n, k) side by side. The format `%r` spells a real number exactly."""
    for start in range(0, len(blocks[0]), _ROWS_AT_ONCE):
        rows = np.hstack([block[start : start + _ROWS_AT_ONCE] for block in blocks])
        file.write((f"{line}\n" * len(rows) % tuple(rows.ravel().tolist())).encode())


def _standard_spelling(text: bytes) -> bytes:
    """With Microsoft C's 1.#QNAN, -nan(ind) and 1.#INF spelled as Python reads them."""
    return _WINDOWS_INF.sub(b"inf", _WINDOWS_NAN.sub(b"nan", text))


def _unusual_number(word: bytes, what: str) -> float:
    try:
        return float(_standard_spelling(word).translate(_FORTRAN_EXPONENT))
    except ValueError:
        if re.fullmatch(rb"[-+]?\d+,\d+(?:[eE][-+]?\d+)?", word):
            remedy = "export it with decimal points"
        else:
            remedy = "the file is damaged or its header is wrong, so export it again"
        raise MeshError(f"{decode(word[:40])!r} in {what} is not a number; {remedy}") from None
