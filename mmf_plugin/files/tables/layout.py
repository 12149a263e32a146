"""From a table's bytes to its columns: the encoding, the delimiter, and where the titles end and the data begins."""

import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmf_plugin.arrays import Floats
from mmf_plugin.errors import FieldError, MeshError, counted, listed
from mmf_plugin.files.limits import TEXT_OVERHEAD, check_memory
from mmf_plugin.files.tables.cells import SHEET_ERROR, as_numbers, counts_rows, is_number, is_text, whole_numbers
from mmf_plugin.files.text import decode, narrowed

_TYPOGRAPHY = str.maketrans({"\N{MINUS SIGN}": "-", "\N{RIGHT SINGLE QUOTATION MARK}": "'", "\ufeff": "", "\x1a": ""})
_SAMPLE = 200  # rows that are looked at to find the layout


@dataclass
class Row:
    """The cells of one line. An empty line has none, and a line of empty cells has one."""

    line: int
    cells: list[str]


@dataclass
class TextTable:
    """Each column's name, which is empty if it has none, and its cells; and the line that each row is on."""

    names: list[str]
    columns: list[list[str]]
    lines: list[int]

    @classmethod
    def of(cls, names: list[str], rows: list[Row]) -> "TextTable":
        """A table from rows that are either full or empty."""
        columns = [[row.cells[k] if k < len(row.cells) else "" for row in rows] for k in range(len(names))]
        return cls(names, columns, [row.line for row in rows])

    def numbers(self, chosen: Sequence[int]) -> Floats:
        """Some of the columns, as (rows, columns)."""
        return as_numbers([self.columns[k] for k in chosen], self.lines)

    def describe(self, chosen: Sequence[int]) -> str:
        """Some of the columns by name, or else by number from 1."""
        return listed([self.names[k][:60] or k + 1 for k in chosen], most=12)


@contextmanager
def reading_table(path: Path) -> Iterator[None]:
    """Make whatever goes wrong in reading a table a `FieldError` that names it."""
    try:
        yield
    except (FieldError, MeshError, csv.Error) as error:
        raise FieldError(f"cannot read {path}: {error}") from None
    except MemoryError:
        raise FieldError(f"cannot read {path}: it needs more memory than is free; save it as .npy") from None


def read_npy(path: Path) -> NDArray[Any]:
    """An array of real numbers."""
    try:  # mapping the file compares the header with its size, and allocates nothing
        with np.errstate(over="ignore"):
            mapped = np.lib.format.open_memmap(path, mode="r")
    except OSError:
        raise
    except Exception as error:  # its header is parsed as Python source, which fails in many ways
        raise FieldError(f"it is cut short or not an array of numbers ({error}); save it again") from error
    if mapped.dtype.kind not in "biuf" or mapped.ndim == 0:
        raise FieldError(f"it holds {mapped.dtype} of shape {mapped.shape}; save an array of real numbers")
    return np.array(mapped)


def read_rows(path: Path, *, one_column: bool) -> tuple[list[str], list[Row]]:
    """The columns' names, and the rows from the first that holds data. `one_column` says whether one would do."""
    check_memory(TEXT_OVERHEAD * path.stat().st_size)
    lines = re.split(r"\r\n|\r|\n", _text(path.read_bytes()).rstrip("\r\n"))
    return _header_and_body(_split(lines, _delimiter(lines, one_column)))


def _text(data: bytes) -> str:
    text = decode(narrowed(data)).rstrip("\0")
    if "\0" in text or (data and not text) or data.startswith(b"PK\x03\x04"):
        raise FieldError("it is not text, but perhaps a workbook; save the values as CSV or .npy")
    # Letter by letter, since normalising a long run of accents takes quadratic time.
    plain = {ord(letter): unicodedata.normalize("NFKC", letter) for letter in set(text)}
    return text.translate(plain).translate(_TYPOGRAPHY)


def _delimiter(lines: list[str], one_column: bool) -> str | None:
    """What separates the cells; None for white space. The end of the file decides, away from any title."""
    filled = [line for line in lines[-20 * _SAMPLE :] if re.search(r"\d", line) and not _is_comment(line)]
    sample = filled[len(filled) // 2 :][-_SAMPLE:]
    for delimiter in ";\t|":
        if 2 * sum(delimiter in line for line in sample) > len(sample):
            return delimiter
    if not any("," in line for line in sample):
        return None
    words = [word.strip('"') for line in sample for word in line.split()]
    if any(is_text(word) or word.endswith(",") for word in words):
        return ","
    if len(words) > len(sample):
        return None  # decimal commas between spaces
    # Each line, such as 12,5, is either one number with a decimal comma or two whole numbers.
    heading = next((line for line in reversed(lines[:_SAMPLE]) if is_text(line.strip(' "'))), "")
    if "," in heading or not (one_column or heading):
        return ","
    if not heading and counts_rows(sorted(whole_numbers([line.partition(",")[0] for line in lines if line]))):
        raise FieldError(f"{sample[-1][:40]!r} may be one number, or a row number and a value; add a header line")
    return None


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith(("#", "%", "//", "```")) and not SHEET_ERROR.match(line.lstrip())


def _split(lines: list[str], delimiter: str | None) -> list[Row]:
    """The cells of each line. Comments are dropped, except above the data, where one may be the header."""
    if delimiter is None:
        lines = [" ".join(line.split()) for line in lines]
    start = next((k for k, line in enumerate(lines) if line.strip() and not _is_comment(line)), 0)
    above = [line.lstrip().lstrip("#%/").lstrip(" ") for line in lines[:start]]
    above = [line if re.search("[A-Za-z]", line) else "" for line in above]
    below = ["" if _is_comment(line) else line for line in lines[start:]]
    reader = csv.reader((f"{line}\n" for line in above + below), delimiter=delimiter or " ", skipinitialspace=True)
    return [Row(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]


def _header_and_body(rows: list[Row]) -> tuple[list[str], list[Row]]:
    """The last rows show how many columns there are and which hold numbers. The data starts where rows look so."""
    with_numbers = (row.cells for row in reversed(rows) if any(map(is_number, row.cells)))
    if not (filled := list(islice(with_numbers, _SAMPLE))):
        raise FieldError("it holds no numbers; separate them with commas, semicolons, tabs or spaces")
    size = Counter(len(cells) for cells in filled).most_common(1)[0][0]
    sample = [cells for cells in filled if len(cells) == size]
    numeric = [k for k in range(size) if sum(is_number(cells[k]) - is_text(cells[k]) for cells in sample) >= 0]

    def holds_data(cells: list[str]) -> bool:
        return len(cells) == size and _is_data([cells[k] for k in numeric])

    starts = (k for k, row in enumerate(rows) if holds_data(row.cells) and any(row.cells[column] for column in numeric))
    first = next(starts, len(rows))
    while first > 0 and (holds_data(rows[first - 1].cells) or not rows[first - 1].cells):
        first -= 1  # rows whose values are all missing
    titles = [row.cells for row in rows[:first] if abs(len(row.cells) - size) <= 1]
    header = max(reversed(titles), key=lambda cells: (sum(map(bool, cells[:size])), len(set(cells))), default=[])
    if header and len(header) == size - 1:  # a trailing delimiter on every row, or row names as R writes them
        header = [*header, ""] if not any(cells[-1] for cells in sample) else ["", *header]
    for row in rows[first:]:
        if any(row.cells[size:]) or (any(row.cells) and len(row.cells) < size):
            raise FieldError(
                f"line {row.line} has {counted(len(row.cells), 'cell')} where the others have {size}; "
                "complete or remove it, and write nan for a missing value"
            )
        if row.cells and not any(row.cells):
            row.cells = [""]
    return header[:size] or [""] * size, rows[first:]


def _is_data(cells: list[str]) -> bool:
    """Whether a row's cells in the columns of numbers are data. A mistake still counts, so that it is reported."""
    if not any(map(is_text, cells)):
        return True
    numbers = [cell for cell in cells if is_number(cell) or SHEET_ERROR.match(cell)]
    is_numbered_header = len(numbers) > 1 and counts_rows(whole_numbers(numbers))
    names_positions = {"x", "y", "z"} <= {cell.lower() for cell in cells}  # and then, perhaps, the times
    return bool(numbers) and all(cells) and not is_numbered_header and not names_positions
