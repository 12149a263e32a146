"""GIFTI, CIFTI and FreeSurfer surfaces and overlays, which nibabel reads. An overlay has values and no geometry."""

import gzip
import math
import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmf_plugin.errors import MeshError
from mmf_plugin.files.formats.libraries import failures_of, require
from mmf_plugin.files.grids import Grid
from mmf_plugin.files.notes import distinct
from mmf_plugin.hosts.vtk_cells import TRIANGLE, CellList

_GIFTI = (".gii", ".gii.gz")
_IMAGES = (".mgh", ".mgz", ".nii", ".nii.gz")
_CIFTI = (".dscalar.nii", ".dtseries.nii", ".dlabel.nii")
_OVERLAYS = (*_IMAGES, ".annot", ".label")
_KINDS = (".func", ".shape", ".label", ".time", ".vector", ".dscalar", ".dtseries", ".dlabel")
_HEMISPHERE = re.compile(r"(?:^|[._-])(?:(?P<left>lh|L|(?i:left))|rh|R|(?i:right))(?=[._-])")

# FreeSurfer's files are named for what they show, as lh.pial and lh.thickness are, so their first bytes decide.
_SURFACE_MARKS = (b"\xff\xff\xfe", b"\xff\xff\xfd")
_MORPHOMETRY_MARK = b"\xff\xff\xff"
_CIFTI_EXTENSION = 32
_TIME_SERIES = 2001  # the code of NIFTI_INTENT_TIME_SERIES


def knows(path: Path) -> bool:
    """Whether a file is a surface or an overlay in one of these formats."""
    return path.name.lower().endswith(_GIFTI + _OVERLAYS) or _mark(path) in (*_SURFACE_MARKS, _MORPHOMETRY_MARK)


def is_overlay(path: Path) -> bool:
    """Whether a file is in one of these formats and holds no surface."""
    if path.name.lower().endswith(_GIFTI):
        with failures_of("decompression"), (gzip.open if path.suffix.lower() == ".gz" else open)(path, "rb") as file:
            return not any(b"NIFTI_INTENT_POINTSET" in line for line in file)
    return path.name.lower().endswith(_OVERLAYS) or _mark(path) == _MORPHOMETRY_MARK


def overlay_name(path: Path) -> str:
    """A name for an overlay's values, as "thickness" for lh.thickness and for lh.thickness.shape.gii."""
    name = path.name
    for suffix in (".gz", ".gii", *_OVERLAYS, *_KINDS):
        name = name[: -len(suffix)] if name.lower().endswith(suffix) and len(name) > len(suffix) + 2 else name
    return name.removeprefix("lh.").removeprefix("rh.")


def hemisphere(path: Path) -> str | None:
    """The side that a GIFTI file's metadata gives, or else a name such as lh.pial or S1.L.sulc.gii."""
    name = path.name
    if name.lower().endswith(_GIFTI):
        with failures_of("nibabel"):
            image = _nibabel(path).load(path, mmap=False)
        for meta in (image.meta, *(array.meta for array in image.darrays[:1])):
            name = f"{meta.get('AnatomicalStructurePrimary', '').removeprefix('Cortex')}.{name}"
    match = _HEMISPHERE.search(name)
    return match and ("left" if match["left"] else "right")


def read_surface(path: Path) -> Grid:
    """The surface in the file's own coordinates, with any other arrays that a GIFTI file holds."""
    nibabel = _nibabel(path)
    if is_overlay(path):
        raise MeshError(f"it is an overlay, with no surface; load it with one, as in load([surface, {path.name!r}])")
    with failures_of("nibabel"):
        if not path.name.lower().endswith(_GIFTI):
            points, faces = nibabel.freesurfer.read_geometry(path)
            return Grid(points, CellList.of_rows(faces, TRIANGLE))
        image = nibabel.load(path, mmap=False)
        points, triangles = (image.get_arrays_from_intent(f"NIFTI_INTENT_{name}") for name in ("POINTSET", "TRIANGLE"))
        if len(points) != 1 or len(triangles) > 1:
            raise MeshError("it holds several surfaces; save one in a file of its own")
        faces = triangles[0].data if triangles else np.empty((0, 3))
        grid = Grid(points[0].data.reshape(-1, 3), CellList.of_rows(faces.reshape(-1, 3), TRIANGLE))
        others = _named([array for array in image.darrays if array not in (*points, *triangles)], "data")
        for name, values in others.items():
            grid.attributes["vertices" if len(values) == len(grid.points) else "faces", name] = values
        metadata = {**image.meta, **points[0].meta}
        grid.field_data = {str(name): np.array([str(value)]) for name, value in metadata.items()}
        return grid


def read_overlay(path: Path, vertex_count: int, side: str | None = None) -> dict[str, NDArray[Any]]:
    """An overlay's arrays by name, each with a row for each vertex. Steps in time are `name_0`, `name_1` and so on.

    Args:
        side: the surface's hemisphere, if that is known.
    """
    nibabel = _nibabel(path)
    name = overlay_name(path)
    lower = path.name.lower()
    if side and (own := hemisphere(path)) not in (None, side):
        raise MeshError(f"it is of the {own} hemisphere and the surface of the {side}; give the other file")
    with failures_of("nibabel"):
        if lower.endswith(_GIFTI):
            arrays = _gifti_overlay(nibabel.load(path, mmap=False), name, vertex_count)
        elif lower.endswith(_CIFTI):  # nibabel's own class for these refuses some of the Connectome Project's headers
            arrays = _cifti(nibabel.Nifti2Image.from_filename(path, mmap=False), name, vertex_count, side)
        elif lower.endswith(_IMAGES):
            arrays = _volume(nibabel.load(path, mmap=False), name, vertex_count)
        elif lower.endswith(".annot"):
            arrays = {name: nibabel.freesurfer.read_annot(path)[0]}
        elif lower.endswith(".label"):
            vertices, values = nibabel.freesurfer.read_label(path, read_scalars=True)
            arrays = {name: _spread(vertices, values, vertex_count)}
        else:
            arrays = {name: nibabel.freesurfer.read_morph_data(path)}
    if not arrays:
        raise MeshError("it holds no arrays; export it again")
    for values in arrays.values():
        _check_rows(len(values), vertex_count)
    return {name: np.asarray(values, values.dtype.newbyteorder("=")) for name, values in arrays.items()}


def _nibabel(path: Path) -> Any:
    require("nibabel", "nibabel", path)
    import nibabel

    return nibabel


def _mark(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(3)


def _check_rows(rows: int, vertex_count: int) -> None:
    if rows != vertex_count:
        raise MeshError(
            f"it has {rows:,} values and the surface has {vertex_count:,} vertices; "
            "give an overlay of the same hemisphere and subject"
        )


def _named(arrays: list[Any], default: str) -> dict[str, NDArray[Any]]:
    """GIFTI arrays under their own names if each has another one, and otherwise numbered as steps."""
    names = [str(array.meta.get("Name") or default) for array in arrays]
    if len(names) > 1 and len(set(names)) == 1:
        names = [f"{names[0]}_{step}" for step in range(len(names))]
    columns = [array.data[:, 0] if array.data.shape[1:] == (1,) else array.data for array in arrays]
    return dict(zip(distinct(names), columns, strict=True))


def _gifti_overlay(image: Any, name: str, vertex_count: int) -> dict[str, NDArray[Any]]:
    indices = image.get_arrays_from_intent("NIFTI_INTENT_NODE_INDEX")
    given = [array for array in image.darrays if array not in indices]
    is_series = all(array.intent == _TIME_SERIES for array in given)
    arrays = _named(given, name)
    if indices:
        arrays = {key: _spread(indices[0].data.ravel(), values, vertex_count) for key, values in arrays.items()}
    if len(arrays) > 1:
        return {f"{name}_{step}": values for step, values in enumerate(arrays.values())} if is_series else arrays
    # One array is named for its file, since FreeSurfer gives it a whole path as its name.
    return next((_steps(name, values, vectors=not is_series) for values in arrays.values()), {})


def _cifti(image: Any, name: str, vertex_count: int, side: str | None) -> dict[str, NDArray[Any]]:
    """One hemisphere's maps or steps, with NaN where the file has no vertices, as on the medial wall."""
    (header,) = (each.get_content() for each in image.header.extensions if each.get_code() == _CIFTI_EXTENSION)
    maps, places = map(header.get_axis, (0, 1))
    parts = {
        structure.removeprefix("CIFTI_STRUCTURE_CORTEX_").lower(): (columns, part, places.nvertices[structure])
        for structure, columns, part in places.iter_structures()
        if structure in places.nvertices
    }
    side = side or (next(iter(parts)) if len(parts) == 1 else None)
    if side not in parts:
        raise MeshError(
            f"it has values at the vertices of these hemispheres: {', '.join(parts) or 'none'}; "
            "load it with a surface whose name says that it is one of them, as lh.pial does"
        )
    columns, part, count = parts[side]
    _check_rows(count, vertex_count)
    values = _spread(part.vertex, np.asarray(image.dataobj[0, 0, 0, 0, :, columns]).T, vertex_count)
    names = [str(each) for each in getattr(maps, "name", ())]
    if len(names) > 1 and all(names) and len(set(names)) == len(names):
        return dict(zip(names, values.T, strict=True))
    return _steps(name, values, vectors=False)


def _volume(image: Any, name: str, vertex_count: int) -> dict[str, NDArray[Any]]:
    """Values stored as a volume whose three axes together run over the vertices, and whose fourth is time."""
    _check_rows(math.prod(map(int, image.shape[:3])), vertex_count)
    return _steps(name, np.asarray(image.dataobj).reshape(vertex_count, -1, order="F"), vectors=False)


def _steps(name: str, values: NDArray[Any], *, vectors: bool) -> dict[str, NDArray[Any]]:
    """The columns of an array as the steps of a series. With `vectors`, three columns are one vector."""
    if values.ndim != 2 or (vectors and values.shape[1] == 3):
        return {name: values}
    if values.shape[1] == 1:
        return {name: values[:, 0]}
    return {f"{name}_{step}": column for step, column in enumerate(values.T)}


def _spread(indices: Any, values: Any, vertex_count: int) -> NDArray[Any]:
    """Values at some of the vertices, with NaN at the others."""
    indices = np.atleast_1d(indices)
    if ((indices < 0) | (indices >= vertex_count)).any():
        _check_rows(int(indices.max()) + 1, vertex_count)
    spread = np.full((vertex_count, *np.shape(values)[1:]), np.nan)
    spread[indices] = values
    return spread
