"""What one cell of a table says: a number in some country's spelling, a missing value, or text."""

import re
from collections.abc import Sequence

import numpy as np

from mmf_plugin.arrays import Floats
from mmf_plugin.errors import FieldError

SHEET_ERROR = re.compile(r"#N/A|#[A-Z/0]+[!?]")
"""A spreadsheet's error value, such as #DIV/0!. It is not a comment."""

_MISSING = {"", "nan", "-nan", "na", "n/a", "#n/a", "<na>", "null", "none", "nan(ind)", "-nan(ind)"}
_WHOLE = re.compile(r"\+?(\d{1,18})(?:[.,]0*)?")
_SCIENTIFIC = re.compile(r"\d[.,]\d{1,30}[eE]\+?\d{1,3}")
_GROUPED = re.compile(r"\d{1,3}(?:[,.' ]\d{3}){0,4}")


def _number_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"[1-9]\d{{0,2}}(?:[{thousands}]\d{{3}})+|\d+"
    fraction = rf"(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+"
    return re.compile(rf"[-+]?(?:(?:{fraction})(?:[ed][-+]?\d+)?|inf(?:inity)?)", re.IGNORECASE)


# For each decimal mark, the numbers that use it, and the translation to Python's spelling.
_NUMBER = {".": _number_pattern(".", ",' "), ",": _number_pattern(",", ". '")}
_TO_PYTHON = {".": str.maketrans("dD", "ee", ",' "), ",": str.maketrans(",dD", ".ee", ". '")}


def is_number(cell: str) -> bool:
    """Whether a cell is a number with either decimal mark."""
    return any(pattern.fullmatch(cell) for pattern in _NUMBER.values())


def is_text(cell: str) -> bool:
    """Whether a cell is neither a number nor a missing value."""
    return cell.lower() not in _MISSING and not is_number(cell)


def whole_numbers(cells: Sequence[str]) -> list[int]:
    """The cells as row numbers, such as 12, 12.0, 1.2e+01 or 1,200, or nothing if any is not one."""
    numbers = []
    for cell in cells:
        if match := _WHOLE.fullmatch(cell):
            numbers.append(int(match[1]))
        elif _SCIENTIFIC.fullmatch(cell) and (value := float(cell.replace(",", "."))).is_integer():
            numbers.append(int(value))
        else:
            return _grouped_row_numbers(cells)
    return numbers


def counts_rows(numbers: list[int]) -> bool:
    """Whether numbers count up from 0 or from 1."""
    return numbers[:1] in ([0], [1]) and numbers == list(range(numbers[0], numbers[0] + len(numbers)))


def as_numbers(columns: Sequence[Sequence[str]], lines: Sequence[int]) -> Floats:
    """The cells as numbers (rows, columns), with the one decimal mark that suits them all."""
    cells = ["nan" if cell.lower() in _MISSING else cell for row in zip(*columns, strict=True) for cell in row]

    def where(k: int) -> str:
        return f"{cells[k][:40]!r} on line {lines[k // len(columns)]}"

    def first_misfit(mark: str) -> int | None:
        return next((k for k, cell in enumerate(cells) if cell != "nan" and not _NUMBER[mark].fullmatch(cell)), None)

    not_with_point = first_misfit(".")
    not_with_comma = first_misfit(",")
    if not_with_point is not None and not_with_comma is not None:
        if (text := next((k for k, cell in enumerate(cells) if is_text(cell)), None)) is not None:
            raise FieldError(f"{where(text)} is not a number; correct it, or write nan for a missing value")
        raise FieldError(
            f"{where(not_with_point)} has a decimal comma and {where(not_with_comma)} a point; use one of them"
        )
    unclear = next((k for k, cell in enumerate(cells) if "," in cell), None)
    if not_with_point is None and not_with_comma is None and unclear is not None:
        raise FieldError(f"the comma in {where(unclear)} may mark decimals or thousands; use decimal points")
    to_python = _TO_PYTHON["." if not_with_point is None else ","]
    return np.array([float(cell.translate(to_python)) for cell in cells]).reshape(-1, len(columns))


def _grouped_row_numbers(cells: Sequence[str]) -> list[int]:
    """Cells such as 1,200 and 1.200 are row numbers only if, read so, they number every row."""
    if not all(map(_GROUPED.fullmatch, cells)):
        return []
    numbers = [int(re.sub(r"\D", "", cell)) for cell in cells]
    return numbers if counts_rows(sorted(numbers)) else []
