"""Writing what is found in a flow: critical points, lines and tracks, as a table or as VTK polydata."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mmf_plugin.arrays import Floats, Ints
from mmf_plugin.files.atomic import check_writable, replacing
from mmf_plugin.files.contents import Attributes
from mmf_plugin.files.formats.vtk.xml_writer import write_grid
from mmf_plugin.files.grids import Grid
from mmf_plugin.files.tables import write_csv
from mmf_plugin.hosts.vtk_cells import POLY_LINE, POLY_VERTEX, CellList
from mmf_plugin.model.flow.features import CriticalPoint, Track, TrackEvent

SUFFIXES = (".csv", ".vtp")
_MEASURES = ("face", "index", "div", "curl", "strength")


@dataclass
class _Table:
    """Points in runs. A run is a line, a track or a single critical point."""

    positions: Floats
    run_sizes: Ints
    labels: dict[str, np.ndarray] = field(default_factory=dict)
    """A number for each run that says which it is. In a CSV file these columns come first."""
    before: dict[str, np.ndarray] = field(default_factory=dict)
    after: dict[str, np.ndarray] = field(default_factory=dict)
    """A value for each point, to be written before and after x, y and z."""
    of_runs: dict[str, np.ndarray] = field(default_factory=dict)
    """A value for each run. These columns come last."""
    vectors: dict[str, Floats] = field(default_factory=dict)
    """Several numbers for each point, which only a VTP file holds."""


class Findings(NamedTuple):
    """What `write_findings` takes."""

    kind: str
    steps: Sequence[Sequence[Any]]
    is_series: bool


def findings_in(value: Any) -> Findings | None:
    """A value as findings, or None if it is something else, such as a mesh.

    Findings are a list of points, lines or tracks, or a list of such lists with one for each step.
    """
    if isinstance(value, CriticalPoint | Track):
        value = [value]
    if not isinstance(value, list | tuple):
        return None
    for is_series in (False, True):
        steps = value if is_series else [value]
        if all(isinstance(step, list | tuple) for step in steps):
            kinds = {_kind_of(item) for step in steps for item in step} or {"points"}
            if kinds in ({"points"}, {"lines"}) or (kinds == {"tracks"} and not is_series):
                return Findings(str(kinds.pop()), steps, is_series)
    return None


def _kind_of(item: Any) -> str | None:
    if isinstance(item, np.ndarray):  # the faces in a pair (vertices, faces) are no line, since they are integers
        return "lines" if item.dtype.kind == "f" and item.shape[1:] == (3,) and len(item) else None
    return "points" if isinstance(item, CriticalPoint) else "tracks" if isinstance(item, Track) else None


def check_findings_output(path: Path) -> None:
    """Raise now what `write_findings` would raise about this path."""
    if path.suffix.lower() not in SUFFIXES:
        raise ValueError(f"cannot write points, lines or tracks to {path}; end its name in .csv or .vtp")
    check_writable(path)


def write_findings(kind: str, steps: Sequence[Sequence[Any]], path: Path, *, is_series: bool) -> None:
    """Write the "points" or "lines" found in each step, or the one list of "tracks" in `steps`."""
    check_findings_output(path)
    items = [item for step in steps for item in step]
    table = _of_points(items) if kind == "points" else _of_lines(items) if kind == "lines" else _of_tracks(items)
    counts = [len(step) for step in steps]
    if kind == "lines":
        table.labels["line"] = np.array([number for count in counts for number in range(count)], int)
    if is_series and kind != "tracks":
        table.labels = {"frame": np.repeat(np.arange(len(steps)), counts)} | table.labels
    if path.suffix.lower() == ".csv":
        _write_table(table, path)
    else:
        _write_polydata(table, path)


def _of_points(points: Sequence[CriticalPoint]) -> _Table:
    def column(member: str) -> np.ndarray:
        return np.array([getattr(point, member) for point in points])

    eigenvalues = column("eigenvalues").reshape(-1, 2)
    directions = column("directions").reshape(-1, 2, 3)
    return _Table(
        column("position").reshape(-1, 3),
        np.ones(len(points), int),
        before={"kind": column("kind").astype(str)},
        after={member: column(member) for member in _MEASURES},
        vectors={
            "eigenvalues_real": eigenvalues.real,
            "eigenvalues_imag": eigenvalues.imag,
            "first_direction": directions[:, 0],
            "second_direction": directions[:, 1],
        },
    )


def _of_lines(lines: Sequence[Floats]) -> _Table:
    return _Table(np.concatenate([np.empty((0, 3)), *lines]), np.array([len(line) for line in lines], int))


def _of_tracks(tracks: Sequence[Track]) -> _Table:
    def frames_of(events: list[TrackEvent | None]) -> Floats:
        return np.array([np.nan if event is None else event.frame for event in events], float)

    table = _of_points([point for track in tracks for point in track.points])
    table.run_sizes = np.array([len(track.points) for track in tracks], int)
    table.labels = {"track": np.arange(len(tracks))}
    table.before = {"frame": np.array([frame for track in tracks for frame in track.frames], int)} | table.before
    table.of_runs = {
        "birth": frames_of([track.birth for track in tracks]),
        "death": frames_of([track.death for track in tracks]),
    }
    return table


def _write_table(table: _Table, path: Path) -> None:
    """A row for each point."""

    def for_each_point(columns: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        return {name: np.repeat(values, table.run_sizes) for name, values in columns.items()}

    coordinates = dict(zip("xyz", table.positions.T, strict=True))
    columns = for_each_point(table.labels) | table.before | coordinates | table.after | for_each_point(table.of_runs)
    write_csv(path, list(columns), zip(*(values.tolist() for values in columns.values()), strict=True))


def _write_polydata(table: _Table, path: Path) -> None:
    """A cell for each run: a vertex if it has one point, and otherwise a line."""
    types = np.where(table.run_sizes > 1, POLY_LINE, POLY_VERTEX)
    cells = CellList.of_sizes(np.arange(len(table.positions)), table.run_sizes, types)
    attributes: Attributes = {}
    if len(cells):
        attributes |= {("vertices", name): rows for name, rows in (table.before | table.after | table.vectors).items()}
        attributes |= {("faces", name): rows for name, rows in (table.labels | table.of_runs).items()}
    with replacing(path) as file:
        write_grid(Grid(table.positions, cells, attributes), file, polydata=True)
