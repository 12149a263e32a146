"""From a file, or the files of a series, to a mesh in any host."""

import lzma
import os
import re
import tempfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar, overload

import numpy as np

from mmf_plugin.attributes.names import in_natural_order
from mmf_plugin.core.runtime import memory
from mmf_plugin.errors import MeshError, collecting_warnings, listed, warn
from mmf_plugin.files import series
from mmf_plugin.files.contents import Contents
from mmf_plugin.files.formats import archives, brain, catalogue
from mmf_plugin.files.formats.vtk import listings
from mmf_plugin.files.grids import Grid, joined
from mmf_plugin.files.limits import BINARY_OVERHEAD, check_memory
from mmf_plugin.files.losses import warn_of_coarse_positions
from mmf_plugin.files.notes import Names
from mmf_plugin.files.solvers.helper import Helper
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
    volume mesh becomes its wall, wound outward. Colours, texture coordinates and metadata come too.

    Args:
        path: a PLY, VTK, OBJ, OFF, STL or GLB file, or a solver's, such as OpenFOAM's, Exodus or Gmsh's. A file
            with steps or a list of files is a series, whose array `w` becomes `w_0`, `w_1` and so on. GIFTI, CIFTI
            and FreeSurfer overlays in a list become attributes of the surface.
        into: a `pymeshlab.MeshSet`, which gets the mesh as a new current layer, or an empty `pyvista.PolyData`.

    Returns:
        A `trimesh.Trimesh`, or `into`.

    Raises:
        MeshError: the file is cut short, damaged, too large or not a surface.
        ImportError: the format needs an extra that is not installed.
    """
    with Helper() as helper, collecting_warnings() as messages:
        if isinstance(path, str | os.PathLike):
            paths = [Path(path)]
            contents = read(paths[0], helper)
        else:
            paths = [Path(item) for item in path]
            contents = _read_list(paths, helper)
    for message in dict.fromkeys(messages):  # what is true of one step of a series is usually true of all
        warn(message)
    extras = replace(contents.extras, other=contents.remainder.plain())
    with np.errstate(invalid="ignore"):  # a file may hold signalling NaNs
        return create(contents.vertices, contents.faces, contents.attributes, extras, into=into, label=paths[0].name)


def read(path: Path, helper: Helper) -> Contents:
    """What a file holds, or a `MeshError` that names the file."""
    with reading(path):
        if path.suffix.lower() in listings.SUFFIXES:
            return _read_collection(path, helper)
        if path.suffix.lower() in archives.SUFFIXES and not brain.knows(path):
            return _read_archive(path, helper)
        grids = catalogue.read_grids(path, helper)
        if len(grids) == 1:
            return _surface(grids, [path])
        steps = ((f"step {step}", _surface([grid], [path])) for step, grid in enumerate(grids))
        return series.merged(steps, len(grids), None, None)


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Check that a file can be read at all, and make whatever goes wrong in reading it a `MeshError` with its name."""
    size = path.stat().st_size
    try:
        if not path.is_file():
            raise MeshError("it is not an ordinary file; give the name of a file")
        if size == 0 and path.suffix.lower() != ".foam":  # which only marks its case's folder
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


def _surface(pieces: list[Grid], sources: list[Path]) -> Contents:
    grid = joined(pieces)
    check_memory(memory.for_attributes(grid.attributes.values()))  # steps in a file can share their data
    is_single = grid.points.dtype == np.float32
    contents = surface_of(grid, [os.path.realpath(source) for source in sources])
    if is_single:
        warn_of_coarse_positions(contents.vertices, contents.faces)
    return contents


def _read_collection(path: Path, helper: Helper) -> Contents:
    def step(parts: list[Path]) -> Contents:
        pieces = []
        for part in parts:
            if not part.is_file():
                raise MeshError(f"it lists {str(part)[:300]!r}, which does not exist; copy its files with it")
            with reading(part):
                pieces.append(catalogue.read_grids(part, helper)[-1])
        return _surface(pieces, [path, *parts])

    collection = listings.read_steps(narrowed(path.read_bytes()), path.parent)
    if collection.times is None:
        return step(collection.steps[0])
    steps = ((parts[0].name, step(parts)) for parts in collection.steps)
    contents = series.merged(steps, len(collection.steps), collection.times, collection.names)
    contents.extras = replace(contents.extras, comments=(*contents.extras.comments, *collection.comments))
    return contents


def _read_archive(path: Path, helper: Helper) -> Contents:
    with tempfile.TemporaryDirectory() as folder:
        try:
            return read(_main_member(archives.unpack(path, Path(folder))), helper)
        except MeshError as error:
            raise MeshError(str(error).replace(folder + os.sep, "")) from None


def _main_member(members: list[Path]) -> Path:
    """The one mesh among an archive's files, or the one file that lists the others."""
    for suffixes in (listings.SUFFIXES, catalogue.WITH_OTHER_FILES, catalogue.SUFFIXES):
        found = [member for member in members if catalogue.suffix_of(member) in suffixes]
        if len(found) > 1:
            names = listed([str(member.relative_to(os.path.commonpath(found))) for member in found])
            raise MeshError(f"it holds several meshes ({names}); unpack it, and load one, or a list of steps")
        if found:
            return found[0]
    if len(members) != 1 or members[0].suffix.lower() in archives.SUFFIXES:
        raise MeshError("it holds no mesh in a known format; unpack it first")
    return members[0]


def _read_list(paths: list[Path], helper: Helper) -> Contents:
    """The steps of a series, or one surface, with any overlays on it."""
    overlays = []
    for path in paths:
        with reading(path):
            overlays += [path] if brain.is_overlay(path) else []
    meshes = _in_order([path for path in paths if path not in overlays])
    if not meshes:
        raise MeshError("the list of files holds no mesh; check the pattern, and give overlays with their surface")
    if len(meshes) == 1 and (overlays or meshes[0].suffix.lower() in listings.SUFFIXES):
        contents = read(meshes[0], helper)
    else:
        contents = series.merged(((str(path), read(path, helper)) for path in meshes), len(meshes), None, None)
    in_use = Names(contents.arrays("vertices"))
    side = brain.hemisphere(meshes[0]) if overlays else None
    for path in overlays:
        with reading(path):
            arrays = brain.read_overlay(path, len(contents.vertices), side)
        contents.attributes |= {("vertices", in_use.claim(name)): values for name, values in arrays.items()}
    return contents


def _in_order(paths: list[Path]) -> list[Path]:
    """Numbered files or folders that come in a shell's order, as 1, 10, 2, are sorted. Any other order is meant."""
    names = [str(path) for path in paths]
    shells_orders = (
        sorted(names),
        sorted(names, key=lambda name: re.sub(r"[\W_]", "", name)),
        [*map(str, sorted(paths))],
    )
    differ_in_numbers = len({re.sub(r"-?\d+(\.\d+)?(e[-+]?\d+)?", "", name) for name in names}) == 1
    return [*map(Path, in_natural_order(names))] if differ_in_numbers and names in shells_orders else paths
