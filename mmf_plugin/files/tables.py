"""Fields from .npy files and from tables as people save them, and tables of results."""

import codecs
import csv
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmf_plugin.arrays import Floats, Location
from mmf_plugin.attributes.spellings import names_normals, vector_groups
from mmf_plugin.errors import FieldError, MeshError, counted, listed, warn
from mmf_plugin.files.atomic import replacing
from mmf_plugin.files.contents import TEXT_OVERHEAD, check_memory, decode

_MISSING = {"", "nan", "-nan", "na", "n/a", "#n/a", "<na>", "null", "none"}
_INDEX = re.compile(r"#|(vertex|face|point|cell|node|row)?[ _]?(id|idx|index|number|no\.?)?|unnamed: 0", re.I)
_POSITION = re.compile(r"xyz|points?|pos(ition)?s?|coord(inate)?s?", re.I)
_WHOLE = re.compile(r"(\d{1,18})(?:[.,]0*)?")
_SHEET_ERROR = re.compile(r"#N/A|#[A-Z/0]+[!?]")
_TYPOGRAPHY = str.maketrans({"\N{MINUS SIGN}": "-", "\ufeff": "", "\x1a": ""})
_SAMPLE = 200


def _number_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"[1-9]\d{{0,2}}(?:[{thousands}]\d{{3}})+|\d+"
    return re.compile(rf"[-+]?(?:(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[ed][-+]?\d+)?|inf)", re.I)


_NUMBER = {".": _number_pattern(".", ",'"), ",": _number_pattern(",", ". '")}
_TO_PYTHON = {".": str.maketrans("dD", "ee", ",'"), ",": str.maketrans(",dD", ".ee", ". '")}


@dataclass
class _Row:
    line: int
    cells: list[str]


def read_table(
    path: Path, width: int, counts: Mapping[Location, int], columns: Sequence[str] | None = None
) -> NDArray[Any]:
    """Scalars (`width` 1) or vectors (`width` 3), one row for each vertex or face.

    Args:
        counts: the numbers of rows that would fit the mesh.
        columns: which to take, by name or by number from 1, if the table has others too.
    """
    try:
        if path.suffix.lower() == ".npy":
            return _read_npy(path, width, columns)
        check_memory(TEXT_OVERHEAD * path.stat().st_size)
        return _read_text(_decode(path.read_bytes()), width, counts, columns)
    except (FieldError, MeshError, csv.Error) as error:
        raise FieldError(f"cannot read {path}: {error}") from None


def _read_npy(path: Path, width: int, columns: Sequence[str] | None) -> NDArray[Any]:
    try:  # mapping the file compares the header with its size, and allocates nothing
        with np.errstate(over="ignore"):
            mapped = np.lib.format.open_memmap(path, mode="r")
    except OSError:
        raise
    except Exception as error:  # its header is parsed as Python source, which fails in many ways
        raise FieldError(f"it is cut short or not an array of numbers ({error}); save it again") from error
    if mapped.dtype.kind not in "biuf" or mapped.ndim == 0:
        raise FieldError(f"it holds {mapped.dtype} of shape {mapped.shape}; save an array of real numbers")
    check_memory(2 * mapped.nbytes)
    values = np.array(mapped)
    if columns:
        values = values[..., [_find(name, [""] * values.shape[-1]) for name in columns]]
    return values[..., 0] if width == 1 and values.ndim > 1 and values.shape[-1] == 1 else values


def _decode(data: bytes) -> str:
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise FieldError("it is a workbook or an archive; save the values as CSV or .npy")
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        text = data.decode("utf-32", errors="replace")
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = data.decode("utf-16", errors="replace")
    elif b"\0" in data[:2]:
        text = data.decode("utf-16-le" if data[0] else "utf-16-be", errors="replace")
    else:
        text = decode(data)
    if "\0" in text:
        raise FieldError("it is not text; save the values as CSV or .npy")
    return unicodedata.normalize("NFKC", text).translate(_TYPOGRAPHY)


def _read_text(text: str, width: int, counts: Mapping[Location, int], columns: Sequence[str] | None) -> Floats:
    lines = re.split(r"\r\n|\r|\n", text.rstrip("\r\n"))
    names, rows = _header_and_body(_split(lines, _delimiter(lines, width)))
    rows = _fit_rows(rows, counts)
    table = [[row.cells[k] if row.cells else "" for row in rows] for k in range(len(names))]
    index = _index_column(names, table, width)
    chosen = [_find(name, names) for name in columns] if columns else _choose(names, table, index, width)
    if len(chosen) != width:
        raise FieldError(f"the field needs {counted(width, 'column')}, and --columns names {len(chosen)}")
    values = _numbers([table[k] for k in chosen], [row.line for row in rows])
    if index is not None and index not in chosen:
        values = values[_row_order(table[index], names[index])]
    return values[:, 0] if width == 1 else values


def _is_number(cell: str) -> bool:
    return any(pattern.fullmatch(cell) for pattern in _NUMBER.values())


def _is_text(cell: str) -> bool:
    return cell.lower() not in _MISSING and not _is_number(cell)


def _delimiter(lines: list[str], width: int) -> str | None:
    """What separates the cells; None for white space. The end of the file decides, away from any title."""
    filled = [line for line in lines[-20 * _SAMPLE :] if re.search(r"\d", line) and not _is_comment(line)]
    sample = filled[len(filled) // 2 :][-_SAMPLE:]
    for delimiter in ";\t|":
        if 2 * sum(delimiter in line for line in sample) > len(sample):
            return delimiter
    if not any("," in line for line in sample):
        return None
    words = [word.strip('"') for line in sample for word in line.split()]
    if any(_is_text(word) or word.endswith(",") for word in words):
        return ","
    if len(words) > len(sample):
        return None  # decimal commas between spaces
    # Each line, such as 12,5, is either one number with a decimal comma or two whole numbers.
    heading = next((line for line in reversed(lines[:_SAMPLE]) if _is_text(line.strip(' "'))), "")
    if "," in heading or (width != 1 and not heading):
        return ","
    if not heading and _counts_rows(_whole_numbers([line.partition(",")[0] for line in lines if line])):
        raise FieldError(f"{sample[-1]!r} may be one number, or a row number and a value; add a header line")
    return None


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith(("#", "%", "//", "```")) and not _SHEET_ERROR.match(line.lstrip())


def _split(lines: list[str], delimiter: str | None) -> list[_Row]:
    """The cells of each line. Comments are dropped, except above the data, where one may be the header."""
    if delimiter is None:
        lines = [" ".join(line.split()) for line in lines]
    start = next((k for k, line in enumerate(lines) if line.strip() and not _is_comment(line)), 0)
    above = [re.sub(r"^\s*[#%/]+ *", "", line) for line in lines[:start]]
    above = [line if re.search("[A-Za-z]", line) else "" for line in above]
    below = ["" if _is_comment(line) else line for line in lines[start:]]
    reader = csv.reader((f"{line}\n" for line in above + below), delimiter=delimiter or " ", skipinitialspace=True)
    return [_Row(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]


def _header_and_body(rows: list[_Row]) -> tuple[list[str], list[_Row]]:
    """The columns' names ("" where there is none), and the rows from the first that holds data."""
    with_numbers = (row.cells for row in reversed(rows) if any(map(_is_number, row.cells)))
    if not (filled := list(islice(with_numbers, _SAMPLE))):
        raise FieldError("it holds no numbers; separate them with commas, semicolons, tabs or spaces")
    size = Counter(len(cells) for cells in filled).most_common(1)[0][0]
    sample = [cells for cells in filled if len(cells) == size]
    numeric = [k for k in range(size) if sum(_is_number(c[k]) - _is_text(c[k]) for c in sample) >= 0]

    def holds_data(cells: list[str]) -> bool:
        """A row with a mistake in it still counts, so that it is reported and not taken for a header."""
        if len(cells) != size:
            return False
        numbers = [cells[k] for k in numeric if _is_number(cells[k]) or _SHEET_ERROR.match(cells[k])]
        if not any(_is_text(cells[k]) for k in numeric):
            return True
        numbered_header = len(numbers) > 1 and _counts_rows(_whole_numbers(numbers))
        return bool(numbers) and all(cells[k] for k in numeric) and not numbered_header

    first = next((k for k, row in enumerate(rows) if holds_data(row.cells) and any(row.cells)), len(rows))
    while first > 0 and (holds_data(rows[first - 1].cells) or not rows[first - 1].cells):
        first -= 1
    titles = [row.cells for row in rows[:first] if abs(len(row.cells) - size) <= 1]
    header = max(reversed(titles), key=lambda cells: (sum(map(bool, cells[:size])), len(set(cells))), default=[])
    if len(header) == size - 1:  # a trailing delimiter on every row, or row names as R writes them
        header = [*header, ""] if not any(cells[-1] for cells in sample) else ["", *header]
    for row in rows[first:]:
        if any(row.cells[size:]) or (any(row.cells) and len(row.cells) < size):
            raise FieldError(
                f"line {row.line} has {counted(len(row.cells), 'cell')} where the others have {size}; "
                "complete or remove it, and write nan for a missing value"
            )
        if not any(row.cells):
            row.cells = [""] * size if row.cells else []
    return header[:size] or [""] * size, rows[first:]


def _fit_rows(rows: list[_Row], counts: Mapping[Location, int]) -> list[_Row]:
    """The rows of data. Empty rows are spacing, unless the mesh needs them as missing values."""
    filled = [row for row in rows if any(row.cells)]
    top = [cell for cell in filled[0].cells if cell] if filled else []
    with_gaps = rows if filled and len(filled[0].cells) == 1 else [row for row in rows if row.cells]
    gaps = counted(len(with_gaps) - len(filled), "empty row")
    gaps_fit = len(with_gaps) > len(filled) and len(with_gaps) in counts.values()
    if len(filled) in counts.values():
        if gaps_fit:
            raise FieldError(f"it fits the mesh both with and without its {gaps}; say which with --on")
        return filled
    if len(filled) - 1 in counts.values() and top == [str(k) for k in range(len(top))]:
        return filled[1:]  # pandas heads unnamed columns with 0, 1, 2
    if gaps_fit:
        warn(f"{gaps} in the table taken as missing values")
        return with_gaps
    needed = " and ".join(f"{count:,} {on}" for on, count in counts.items())
    where = f" (lines {filled[0].line} to {filled[-1].line})" if filled else ""
    raise FieldError(f"it has {counted(len(filled), 'row')}{where} and the mesh has {needed}; give one row for each")


def _index_column(names: list[str], table: list[list[str]], width: int) -> int | None:
    """The column that numbers the rows, if there is one."""
    for k, (name, cells) in enumerate(zip(names, table, strict=True)):
        if _INDEX.fullmatch(name) and (numbers := _whole_numbers(cells)):
            expected_here = k == 0 and len(table) > 1 and (any(names) or len(table) == width + 1)
            if name or (expected_here and _counts_rows(numbers)):
                return k
    return None


def _whole_numbers(cells: list[str]) -> list[int]:
    """The cells as integers, or nothing if any is not one."""
    matches = [_WHOLE.fullmatch(cell) for cell in cells]
    return [int(match[1]) for match in matches if match] if all(matches) else []


def _counts_rows(numbers: list[int]) -> bool:
    return numbers[:1] in ([0], [1]) and numbers == list(range(numbers[0], numbers[0] + len(numbers)))


def _row_order(cells: list[str], name: str) -> list[int]:
    """Undo a spreadsheet's sorting."""
    numbers = _whole_numbers(cells)
    if numbers != sorted(numbers) and not _counts_rows(sorted(numbers)):
        raise FieldError(f"column {name!r} is out of order and does not number each row once; correct it")
    return sorted(range(len(numbers)), key=numbers.__getitem__)


def _choose(names: list[str], table: list[list[str]], index: int | None, width: int) -> list[int]:
    """The field's columns, if only one choice makes sense."""
    usable = [k for k, cells in enumerate(table) if k != index and any(map(_is_number, cells))]
    bare = {re.sub(r"\s*[\[(][^\])]*[^\d\])][^\])]*[\])]$", "", names[k]).lower(): k for k in usable}  # no units
    groups = {stem: [bare[name] for name in parts] for stem, parts in vector_groups(list(bare)).items()}
    if len(usable) == width:
        return next(iter(groups.values()), usable)
    others = {stem: parts for stem, parts in groups.items() if _POSITION.fullmatch(stem) or names_normals(stem)}
    rest = [k for k in usable if not any(k in parts for parts in others.values())]
    vectors = [parts for stem, parts in groups.items() if stem not in others]
    if width == 3 and len(vectors) == 1:
        return vectors[0]
    if len(rest) == width:
        return rest
    found = f"it has {counted(len(usable), 'column')} of numbers"
    if len(usable) < width:
        needs = "3D vectors; give x, y and z components" if width == 3 else "one; add the values"
        raise FieldError(f"{found} and the field needs {needs}")
    shown = listed([names[k] or k + 1 for k in usable], most=12)
    raise FieldError(f"{found} ({shown}) and the field needs {width}; choose with --columns")


def _find(name: str, names: list[str]) -> int:
    matches = [k for k, other in enumerate(names) if other == name]
    if len(matches) == 1:
        return matches[0]
    if not matches and name.isdecimal() and 1 <= int(name) <= len(names):
        return int(name) - 1
    known = listed([other or k + 1 for k, other in enumerate(names)], most=12)
    raise FieldError(f"{name!r} does not name exactly one column; give names or numbers from 1 ({known})")


def _numbers(columns: list[list[str]], lines: list[int]) -> Floats:
    """The cells as numbers, with the one decimal mark that suits them all."""
    cells = ["nan" if cell.lower() in _MISSING else cell for row in zip(*columns, strict=True) for cell in row]

    def where(k: int) -> str:
        return f"{cells[k][:40]!r} on line {lines[k // len(columns)]}"

    misfits = {
        mark: next((k for k, cell in enumerate(cells) if cell != "nan" and not pattern.fullmatch(cell)), None)
        for mark, pattern in _NUMBER.items()
    }
    point, comma = misfits["."], misfits[","]
    if point is not None and comma is not None:
        if (text := next((k for k, cell in enumerate(cells) if _is_text(cell)), None)) is not None:
            raise FieldError(f"{where(text)} is not a number; correct it, or write nan for a missing value")
        raise FieldError(f"{where(point)} has a decimal comma and {where(comma)} a point; use one of them")
    unclear = next((k for k, cell in enumerate(cells) if "," in cell), None)
    if point is None and comma is None and unclear is not None:
        raise FieldError(f"the comma in {where(unclear)} may mark decimals or thousands; use decimal points")
    to_python = _TO_PYTHON["." if point is None else ","]
    return np.array([float(cell.translate(to_python)) for cell in cells]).reshape(-1, len(columns))


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    """A table that a spreadsheet opens as it is: no text in it can be taken for a formula."""

    def defused(cell: object) -> object:
        risky = isinstance(cell, str) and (cell.lstrip().startswith(tuple("=+-@")) or cell[:1] in tuple("\t\r"))
        return f"'{cell}" if risky else cell

    text = io.StringIO()
    csv.writer(text).writerows([defused(cell) for cell in row] for row in (header, *rows))
    with replacing(path) as file:
        file.write(text.getvalue().encode(errors="backslashreplace"))
