"""Writing what is found in a flow: critical points, lines and tracks, as a table or as VTK polydata."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mmf_plugin.arrays import Floats
from mmf_plugin.files.atomic import check_writable, replacing
from mmf_plugin.files.formats.vtk.xml_writer import write_grid
from mmf_plugin.files.grids import Grid
from mmf_plugin.files.tables import write_csv
from mmf_plugin.hosts.vtk_cells import POLY_LINE, POLY_VERTEX, CellList
from mmf_plugin.model.flow.features import CriticalPoint, Pathline, Track, TrackEvent

SUFFIXES = (".csv", ".vtp")
_MEASURES = ("face", "index", "div", "curl", "strength")
_CSV_COLUMNS = ("track", "frame", "line", "time", "kind", "x", "y", "z", *_MEASURES, "birth", "death", "ended")
"""In their order. A table has those that apply, and only a VTP file holds the rest."""


class FoundFeatures(NamedTuple):
    """What `write_findings` takes."""

    kind: str
    steps: Sequence[Sequence[Any]]
    is_series: bool


def findings_in(value: Any) -> FoundFeatures | None:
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
                return FoundFeatures(str(kinds.pop()), steps, is_series)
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
    grid = _of_points(items) if kind == "points" else _of_lines(items) if kind == "lines" else _of_tracks(items)
    counts = [len(step) for step in steps]
    if is_series and kind != "tracks":
        grid.attributes["faces", "frame"] = np.repeat(np.arange(len(steps)), counts)
    if kind == "lines":
        grid.attributes["faces", "line"] = np.array([number for count in counts for number in range(count)], int)
    if path.suffix.lower() == ".csv":
        _write_table(grid, path)
        return
    with replacing(path) as file:
        write_grid(grid if items else replace(grid, attributes={}), file, polydata=True)


def _runs(positions: Floats, sizes: Sequence[int]) -> Grid:
    """A cell for each run of points: a vertex if it has one, and otherwise a line."""
    types = np.where(np.greater(sizes, 1), POLY_LINE, POLY_VERTEX)
    return Grid(positions, CellList.of_sizes(np.arange(len(positions)), sizes, types))


def _of_points(points: Sequence[CriticalPoint], sizes: Sequence[int] | None = None) -> Grid:
    """The points one by one, or in runs of these sizes."""

    def column(member: str) -> np.ndarray:
        return np.array([getattr(point, member) for point in points])

    eigenvalues = column("eigenvalues").reshape(-1, 2)
    directions = column("directions").reshape(-1, 2, 3)
    grid = _runs(column("position").reshape(-1, 3), [1] * len(points) if sizes is None else sizes)
    grid.attributes = {("vertices", member): column(member) for member in ("kind", *_MEASURES)}
    grid.attributes["vertices", "eigenvalues_real"] = eigenvalues.real
    grid.attributes["vertices", "eigenvalues_imag"] = eigenvalues.imag
    grid.attributes["vertices", "first_direction"] = directions[:, 0]
    grid.attributes["vertices", "second_direction"] = directions[:, 1]
    return grid


def _of_lines(lines: Sequence[Floats]) -> Grid:
    grid = _runs(np.concatenate([np.empty((0, 3)), *map(np.asarray, lines)]), [len(line) for line in lines])
    paths = [line for line in lines if isinstance(line, Pathline)]
    if paths and len(paths) == len(lines):
        grid.attributes["vertices", "time"] = np.concatenate([path.times for path in paths])
        grid.attributes["faces", "ended"] = np.array([path.ended for path in paths])
    return grid


def _of_tracks(tracks: Sequence[Track]) -> Grid:
    def frames_of(events: list[TrackEvent | None]) -> Floats:
        return np.array([np.nan if event is None else event.frame for event in events], float)

    grid = _of_points([point for track in tracks for point in track.points], [len(track.points) for track in tracks])
    grid.attributes["vertices", "frame"] = np.array([frame for track in tracks for frame in track.frames], int)
    grid.attributes["faces", "track"] = np.arange(len(tracks))
    grid.attributes["faces", "birth"] = frames_of([track.birth for track in tracks])
    grid.attributes["faces", "death"] = frames_of([track.death for track in tracks])
    return grid


def _write_table(grid: Grid, path: Path) -> None:
    """A row for each point."""
    columns = dict(zip("xyz", grid.points.T, strict=True))
    for (on, name), values in grid.attributes.items():
        columns[name] = values if on == "vertices" else np.repeat(values, grid.cells.sizes)
    header = [name for name in _CSV_COLUMNS if name in columns]
    write_csv(path, header, zip(*(columns[name].tolist() for name in header), strict=True))
