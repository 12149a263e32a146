"""Tables of results."""

import csv
import io
from collections.abc import Iterable, Sequence
from pathlib import Path

from mmf_plugin.files.atomic import replacing


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    """A table that a spreadsheet opens as it is: no text in it can be taken for a formula."""

    def defused(cell: object) -> object:
        risky = isinstance(cell, str) and (cell.lstrip().startswith(tuple("=+-@")) or cell[:1] in tuple("\t\r"))
        return f"'{cell}" if risky else cell

    text = io.StringIO()
    csv.writer(text).writerows([defused(cell) for cell in row] for row in (header, *rows))
    with replacing(path) as file:
        file.write(text.getvalue().encode(errors="backslashreplace"))
