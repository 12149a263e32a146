"""From a mesh in any host, or a filter's result, to a file."""

import errno
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from mmf_plugin.files.atomic import Drafts, check_writable, replacing
from mmf_plugin.files.contents import Contents
from mmf_plugin.files.features import findings_in, write_findings
from mmf_plugin.files.formats.catalogue import WRITERS
from mmf_plugin.files.formats.vtk import listings
from mmf_plugin.files.gathering import contents_of
from mmf_plugin.files.losses import Part, warn_of_losses
from mmf_plugin.files.series import Series
from mmf_plugin.hosts import adapter, is_mesh

_COLLECTION = ".pvd"
WITH_ATTRIBUTES = (*(suffix for suffix, writer in WRITERS.items() if Part.ATTRIBUTES in writer.holds), _COLLECTION)


def save(
    mesh: Any, path: str | os.PathLike[str], *, curved: bool = False, times: Sequence[float] | None = None
) -> None:
    """Write a mesh and its attributes so that `load` returns them bit for bit, or write a curved solution.

    Colours, texture coordinates and metadata are written too. One warning lists whatever the format cannot hold.
    A file that is already there is replaced only once the new one is complete.

    Args:
        mesh: a `trimesh.Trimesh`, a `pymeshlab.MeshSet` (its current mesh) or a pyvista surface. A filter's result
            or a `Surface` is written at its full order, as VTK Lagrange triangles. A list of critical points, lines
            or tracks, or a list of points or lines for each step, is written as CSV or VTP.
        path: PLY, VTK, VTP, VTU and GLB hold attributes; OBJ, OFF and STL do not. Curved files are VTU. In a
            `.pvd` collection, flat or curved, the series `w_0`, `w_1`, ... is one array `w` in time.
        curved: fit the mesh and its attributes, and write those as Lagrange triangles.
        times: for a `.pvd`, the time of each step. By default, those that were loaded, or else the steps' numbers.
    """
    path = Path(path)
    if (findings := findings_in(mesh)) is not None:
        if curved or times is not None:
            raise ValueError("curved and times apply to a mesh, not to points, lines or tracks; leave them out")
        write_findings(findings.kind, findings.steps, path, is_series=findings.is_series)
        return
    suffix = path.suffix.lower()
    is_solution = not is_mesh(mesh) and _is_solution(mesh)
    check_output(path, curved or is_solution)
    if times is not None and suffix != _COLLECTION:
        raise ValueError(f"cannot write times to {path}: a time axis needs a name that ends in {_COLLECTION}")
    if curved or is_solution:
        from mmf_plugin.files.curved import of_mesh, of_solution  # late, since it needs the numerics

        contents = of_solution(mesh) if is_solution else of_mesh(mesh, contents_of(adapter(mesh)))
    else:
        contents = contents_of(adapter(mesh))
    if suffix == _COLLECTION:
        _save_series(Series.of(contents, times), path, ".vtu" if curved or is_solution else ".vtp")
        return
    _check_no_volume_is_replaced([path], contents)
    warn_of_losses(contents, WRITERS[suffix].holds, path)
    with replacing(path) as file:
        WRITERS[suffix].write(contents, file)


def check_output(path: Path, curved: bool = False) -> None:
    """Raise now what `save` would raise about this path."""
    suffix = path.suffix.lower()
    if curved and suffix not in (".vtu", _COLLECTION):
        raise ValueError(
            f"cannot write {path}: curved triangles need a name that ends in .vtu, or in .pvd for a series"
        )
    if suffix not in (*WRITERS, _COLLECTION):
        raise ValueError(f"cannot write {path}: its name must end in one of {', '.join([*WRITERS, _COLLECTION])}")
    check_writable(path)


def paraview_sees_arrays(path: Path) -> bool:
    """Whether ParaView shows the attributes in a file that `save` writes. Of a PLY file it reads only the geometry."""
    return path.suffix.lower() in (".vtk", ".vtp", ".vtu", _COLLECTION)


def _is_solution(thing: object) -> bool:
    """Whether it is a result or a `Surface`. The imports are late, since a plain mesh is saved without the numerics."""
    from mmf_plugin.model.results import Result
    from mmf_plugin.model.surface import Surface

    return isinstance(thing, Result | Surface)


def _check_no_volume_is_replaced(paths: list[Path], contents: Contents) -> None:
    volumes = set(contents.remainder.volumes)
    for path in paths:
        if os.path.realpath(path) in volumes and path.exists():
            raise ValueError(
                f"cannot write {path}: the surface would replace the volume that it bounds; choose another name"
            )


def _save_series(series: Series, path: Path, suffix: str) -> None:
    """The collection `a.pvd` lists the steps a/a_0.vtp, a/a_1.vtp and so on, as ParaView's own do."""
    digits = len(str(len(series.times) - 1))
    names = [f"{path.stem}/{path.stem}_{step:0{digits}}{suffix}" for step in range(len(series.times))]
    files = [path.parent / name for name in names]
    _check_no_volume_is_replaced([path, *files], series.contents)
    own = set(listings.own_step_files(path))
    if taken := [file for file in files if file not in own and os.path.lexists(file)]:
        raise FileExistsError(
            errno.EEXIST, f"a step of {path.name} would replace it; choose another name", str(taken[0])
        )
    warn_of_losses(series.contents, WRITERS[suffix].holds, path)
    with Drafts() as drafts:
        drafts.make_folder(files[0].parent)
        for step_path, step in zip(files, series.steps(), strict=True):
            with drafts.writing(step_path) as file:
                WRITERS[suffix].write(step, file)
        with drafts.writing(path) as file:
            listings.write_steps(file, series.times.tolist(), names, series.names)
    for step_path in own - set(files):
        step_path.unlink(missing_ok=True)
