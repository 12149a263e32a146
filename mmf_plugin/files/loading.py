"""From a file, or the files of a series, to a mesh in any host."""

import lzma
import os
import re
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar, overload

import numpy as np

from mmf_plugin.attributes.names import in_natural_order
from mmf_plugin.errors import MeshError, collecting_warnings, warn
from mmf_plugin.files import series
from mmf_plugin.files.contents import Contents
from mmf_plugin.files.formats import brain
from mmf_plugin.files.formats.catalogue import read_grid
from mmf_plugin.files.formats.vtk import listings
from mmf_plugin.files.grids import Grid, joined
from mmf_plugin.files.limits import BINARY_OVERHEAD, MAX_NESTING, check_memory
from mmf_plugin.files.losses import warn_of_coarse_positions
from mmf_plugin.files.notes import Names
from mmf_plugin.files.surfaces import surface_of
from mmf_plugin.files.text import narrowed
from mmf_plugin.hosts import create

if TYPE_CHECKING:
    import trimesh

Container = TypeVar("Container")
Source: TypeAlias = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]

# What parsing raises on a word that is not a number, a missing entry or a broken stream.
_MALFORMED = (ValueError, LookupError, TypeError, ArithmeticError, zlib.error, lzma.LZMAError)


@overload
def load(path: Source, into: None = None) -> "trimesh.Trimesh": ...
@overload
def load(path: Source, into: Container) -> Container: ...
def load(path: Source, into: Any = None) -> Any:
    """Read a mesh with every array in the file as an attribute, in the file's own numbering.

    Nothing is merged, removed or reordered. Polygons become adjacent triangles that share their values, and a
    volume mesh becomes its boundary, wound outward. Colours, texture coordinates and metadata come too.

    Args:
        path: a PLY, VTK, OBJ, OFF, STL or GLB file, or one that trimesh, meshio or nibabel reads. A `.pvd`
            collection or a list of files is a series, whose array `w` becomes `w_0`, `w_1` and so on. GIFTI and
            FreeSurfer overlays in a list become attributes of the surface.
        into: a `pymeshlab.MeshSet`, which gets the mesh as a new current layer, or an empty `pyvista.PolyData`.

    Returns:
        A `trimesh.Trimesh`, or `into`.

    Raises:
        MeshError: the file is cut short, damaged, too large or not a surface.
        ImportError: the format needs an extra that is not installed.
    """
    if isinstance(path, str | os.PathLike):
        label = Path(path).name
        contents = read(Path(path))
    else:
        paths = [Path(item) for item in path]
        contents = _read_list(paths)
        label = paths[0].name
    extras = replace(contents.extras, other=contents.remainder.plain())
    with np.errstate(invalid="ignore"):  # a file may hold signalling NaNs
        return create(contents.vertices, contents.faces, contents.attributes, extras, into=into, label=label)


def read(path: Path) -> Contents:
    """What a file holds, or a `MeshError` that names the file."""
    with reading(path):
        if path.suffix.lower() not in listings.OF_STEPS:
            return _surface([path], path)
        collection = listings.read_steps(narrowed(path.read_bytes()), path.parent)
        if collection.times is None:
            return _surface(collection.steps[0], path)
        with _each_warning_once():
            steps = ((parts[0].name, _surface(parts, path)) for parts in collection.steps)
            contents = series.merged(steps, len(collection.steps), collection.times, collection.names)
        contents.extras = replace(contents.extras, comments=(*contents.extras.comments, *collection.comments))
        return contents


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Check that a file can be read at all, and make whatever goes wrong in reading it a `MeshError` with its name."""
    size = path.stat().st_size
    try:
        if not path.is_file():
            raise MeshError("it is not an ordinary file; give the name of a file")
        if size == 0:
            raise MeshError("it is empty; copy or export it again")
        check_memory(BINARY_OVERHEAD * size)
        with path.open("rb") as file:
            if file.read(23) == b"version https://git-lfs":
                raise MeshError("it is a Git LFS pointer; run 'git lfs pull' to fetch the file itself")
        with np.errstate(all="ignore"):  # damaged bytes can spell any number
            yield
    except MeshError as error:
        raise MeshError(f"cannot read {path}: {error}") from None
    except MemoryError:
        raise MeshError(f"cannot read {path}: it needs more memory than is free; use a larger machine") from None
    except RecursionError:
        raise MeshError(f"cannot read {path}: it is nested too deeply; export it again") from None
    except _MALFORMED as error:
        detail = " ".join(f"{type(error).__name__}: {str(error)[:120]}".split())
        raise MeshError(f"cannot read {path}: it is damaged ({detail}); copy or export it again") from error


def _surface(parts: list[Path], listing: Path) -> Contents:
    """The surface that some files make together. `listing` is the file that the caller named."""
    seen: set[str] = set()
    grid = joined([piece for part in parts for piece in _pieces(part, listing, seen, 0)])
    check_memory(3 * sum(values.nbytes for values in grid.attributes.values()))  # time steps can share their data
    is_single = grid.points.dtype == np.float32
    contents = surface_of(grid, sorted({os.path.realpath(listing), *seen}))
    if is_single:
        warn_of_coarse_positions(contents.vertices, contents.faces)
    return contents


def _pieces(path: Path, listing: Path, seen: set[str], depth: int) -> list[Grid]:
    """The grid in a file, or those in the files that it lists."""
    if depth > MAX_NESTING:
        raise MeshError(f"its files list one another deeper than the limit of {MAX_NESTING} levels; export it again")
    if os.path.realpath(path) in seen:
        raise MeshError(f"it lists {path.name} twice; export it again")
    seen.add(os.path.realpath(path))
    if path.suffix.lower() in listings.OF_STEPS:
        raise MeshError(f"it lists the collection {path.name}; load that one by itself")
    with nullcontext() if path == listing else reading(path):
        if path.suffix.lower() not in listings.OF_PIECES:
            return [read_grid(path)]
        members = listings.read_pieces(narrowed(path.read_bytes()), path.parent)
    return [piece for member in members for piece in _pieces(member, listing, seen, depth + 1)]


def _read_list(paths: list[Path]) -> Contents:
    """The steps of a series in the order given, or one surface, with any overlays on it."""
    overlays = {}
    for path in paths:
        with reading(path):
            overlays[path] = brain.is_overlay(path)
    meshes = [path for path in paths if not overlays[path]]
    if not meshes:
        raise MeshError("the list of files holds no mesh; check the pattern, and give overlays with their surface")
    if len(meshes) == 1 and (len(paths) > 1 or meshes[0].suffix.lower() in listings.OF_STEPS):
        contents = read(meshes[0])
    else:
        _check_order([path.name for path in meshes])
        with _each_warning_once():
            contents = series.merged(((str(path), read(path)) for path in meshes), len(meshes), None, None)
    in_use = Names(contents.arrays("vertices"))
    for path in paths:
        if overlays[path]:
            with reading(path):
                arrays = brain.read_overlay(path, len(contents.vertices))
            contents.attributes |= {("vertices", in_use.claim(name)): values for name, values in arrays.items()}
    return contents


def _check_order(names: list[str]) -> None:
    """Warn of numbered files that are neither in the order of their numbers nor against it, as 1, 10, 2."""
    ordered = in_natural_order(names)
    if len({re.sub(r"[\d.]+", "0", name) for name in names}) == 1 and ordered not in (names, names[::-1]):
        first, second = next(pair for pair in pairwise(names) if in_natural_order(pair) != list(pair))
        warn(f"{first} comes before {second} in the list, and the steps keep that order; sort the files by number")


@contextmanager
def _each_warning_once() -> Iterator[None]:
    """What is true of one step of a series is usually true of all."""
    with collecting_warnings() as messages:
        yield
    for message in dict.fromkeys(messages):
        warn(message)
