"""GIFTI and FreeSurfer surfaces and overlays, which nibabel reads. An overlay has values and no geometry."""

import base64
import math
import zlib
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmf_plugin.errors import MeshError
from mmf_plugin.files.formats import archives, markup
from mmf_plugin.files.formats.libraries import failures_of, optional
from mmf_plugin.files.grids import Grid
from mmf_plugin.files.limits import BINARY_OVERHEAD, Allowance, cut_short, declared
from mmf_plugin.files.notes import distinct
from mmf_plugin.hosts.vtk_cells import TRIANGLE, CellList

_GIFTI = (".gii", ".gii.gz")
_IMAGES = (".mgh", ".mgz", ".nii", ".nii.gz")
_OVERLAYS = (*_IMAGES, ".annot", ".label")
_KINDS_OF_GIFTI = (".func", ".shape", ".label", ".time", ".vector")

# FreeSurfer's files are named for what they show, as lh.pial and lh.thickness are, so their first bytes decide.
_SURFACE_MARKS = (b"\xff\xff\xfe", b"\xff\xff\xfd")
_MORPHOMETRY_MARK = b"\xff\xff\xff"
_MORPHOMETRY_HEADER = 15


def knows(path: Path) -> bool:
    """Whether a file is a surface or an overlay in one of these formats."""
    return path.name.lower().endswith(_GIFTI + _OVERLAYS) or _mark(path) in (*_SURFACE_MARKS, _MORPHOMETRY_MARK)


def is_overlay(path: Path) -> bool:
    """Whether a file is in one of these formats and holds no surface."""
    if path.name.lower().endswith(_GIFTI):
        return b"NIFTI_INTENT_POINTSET" not in archives.inflated(path)
    return path.name.lower().endswith(_OVERLAYS) or _mark(path) == _MORPHOMETRY_MARK


def overlay_name(path: Path) -> str:
    """A name for an overlay's values, as "thickness" for lh.thickness and for lh.thickness.shape.gii."""
    name = path.name
    for suffix in (".gz", ".gii", *_OVERLAYS, *_KINDS_OF_GIFTI):
        name = name[: -len(suffix)] if name.lower().endswith(suffix) and len(name) > len(suffix) + 2 else name
    return name.removeprefix("lh.").removeprefix("rh.")


def read_surface(path: Path) -> Grid:
    """The surface in the file's own coordinates, with any other arrays that a GIFTI file holds."""
    nibabel = _nibabel(path)
    if is_overlay(path):
        raise MeshError(f"it is an overlay, with no surface; load it with one, as in load([surface, {path.name!r}])")
    with failures_of("nibabel"):
        if not path.name.lower().endswith(_GIFTI):
            points, faces = nibabel.freesurfer.read_geometry(path)
            return Grid(points, CellList.of_rows(faces, TRIANGLE))
        image = _gifti(nibabel, path)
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


def read_overlay(path: Path, vertex_count: int) -> dict[str, NDArray[Any]]:
    """An overlay's arrays by name, each with a row for each vertex. Steps in time are `name_0`, `name_1` and so on."""
    nibabel = _nibabel(path)
    name = overlay_name(path)
    lower = path.name.lower()
    with failures_of("nibabel"):
        if lower.endswith(_GIFTI):
            arrays = _gifti_overlay(_gifti(nibabel, path), name, vertex_count)
        elif lower.endswith(_IMAGES):
            arrays = _image(nibabel, path, name, vertex_count)
        elif lower.endswith(".annot"):
            with path.open("rb") as file:
                _check_rows(int.from_bytes(file.read(4), "big"), vertex_count)
            arrays = {name: nibabel.freesurfer.read_annot(path)[0]}
        elif lower.endswith(".label"):
            vertices, values = nibabel.freesurfer.read_label(path, read_scalars=True)
            arrays = {name: _spread(vertices, values, vertex_count)}
        else:
            with path.open("rb") as file:
                _check_rows(int.from_bytes(file.read(7)[3:], "big"), vertex_count)
            if path.stat().st_size < _MORPHOMETRY_HEADER + 4 * vertex_count:
                raise cut_short("its values")
            arrays = {name: nibabel.freesurfer.read_morph_data(path)}
    if not arrays:
        raise MeshError("it holds no arrays; export it again")
    for values in arrays.values():
        _check_rows(len(values), vertex_count)
    return {name: np.asarray(values, values.dtype.newbyteorder("=")) for name, values in arrays.items()}


def _nibabel(path: Path) -> Any:
    return optional("nibabel", "nibabel", f"reading {path.name}")


def _mark(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(3)


def _check_rows(rows: int, vertex_count: int) -> None:
    if rows != vertex_count:
        raise MeshError(
            f"it has {rows:,} values and the surface has {vertex_count:,} vertices; "
            "give an overlay of the same hemisphere and subject"
        )


def _gifti(nibabel: Any, path: Path) -> Any:
    """The image, once it is known that no array inflates beyond its dimensions. nibabel does not check that."""
    root, _ = markup.parse(archives.inflated(path))
    allowance = Allowance()
    for array in root.iter("DataArray"):
        dimensions = range(declared(array.get("Dimensionality", "0"), "dimensions", 6))
        most = 8 * math.prod(declared(array.get(f"Dim{k}", "1"), "rows") for k in dimensions)
        allowance.spend(BINARY_OVERHEAD // 2 * most)
        for data in array.iter("Data") if array.get("Encoding") not in ("ASCII", "Base64Binary") else ():
            if len(zlib.decompressobj().decompress(base64.b64decode(data.text or ""), most + 1)) > most:
                raise MeshError("an array inflates to more than its dimensions need; export it again")
    return nibabel.GiftiImage.from_filename(path, mmap=False)


def _named(arrays: list[Any], default: str) -> dict[str, NDArray[Any]]:
    """GIFTI arrays under their own names if each has another one, and otherwise numbered as steps."""
    names = [str(array.meta.get("Name") or default) for array in arrays]
    if len(names) > 1 and len(set(names)) == 1:
        names = [f"{names[0]}_{step}" for step in range(len(names))]
    columns = [array.data[:, 0] if array.data.shape[1:] == (1,) else array.data for array in arrays]
    return dict(zip(distinct(names), columns, strict=True))


def _gifti_overlay(image: Any, name: str, vertex_count: int) -> dict[str, NDArray[Any]]:
    indices = image.get_arrays_from_intent("NIFTI_INTENT_NODE_INDEX")
    arrays = _named([array for array in image.darrays if array not in indices], name)
    if indices:
        arrays = {key: _spread(indices[0].data.ravel(), values, vertex_count) for key, values in arrays.items()}
    if len(arrays) > 1:
        return arrays
    # One array is named for its file, since FreeSurfer gives it a whole path as its name.
    return next((_steps(name, values, vectors=True) for values in arrays.values()), {})


def _image(nibabel: Any, path: Path, name: str, vertex_count: int) -> dict[str, NDArray[Any]]:
    """Values stored as a volume whose three axes together run over the vertices, and whose fourth is time."""
    size = len(archives.inflated(path))
    image = nibabel.load(path, mmap=False)
    _check_rows(math.prod(map(int, image.shape[:3])), vertex_count)
    if math.prod(map(int, image.shape)) * image.get_data_dtype().itemsize > size:
        raise cut_short("its values")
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
