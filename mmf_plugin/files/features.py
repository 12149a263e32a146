"""Writing what is found in a flow."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from mmf_plugin.files.atomic import check_writable
from mmf_plugin.files.tables import write_csv


def check_findings_output(path: Path) -> None:
    """Raise now what `write_findings` would raise about this path."""
    if path.suffix.lower() != ".csv":
        raise ValueError(f"cannot write a table to {path}; end its name in .csv")
    check_writable(path)


def write_findings(kind: str, steps: Sequence[Sequence[Any]], path: Path, *, is_series: bool) -> None:
    """Write the "points" or "lines" found in each step."""
    if kind == "points":
        header = ["kind", "x", "y", "z", "face", "index", "div", "curl", "strength"]
        rows = [
            [k, p.kind, *p.position, p.face, p.index, p.div, p.curl, p.strength]
            for k, points in enumerate(steps)
            for p in points
        ]
    else:
        header = ["line", "x", "y", "z"]
        rows = [[k, n, *point] for k, lines in enumerate(steps) for n, line in enumerate(lines) for point in line]
    write_csv(path, ["frame", *header] if is_series else header, (row if is_series else row[1:] for row in rows))
