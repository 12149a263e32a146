"""Gmsh, XDMF, MED, Exodus and the other formats of solvers and meshers, which meshio reads."""

import io
import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmf_plugin.arrays import Location
from mmf_plugin.errors import MeshError, warn
from mmf_plugin.files.contents import TIMES
from mmf_plugin.files.formats import archives, gmsh, markup
from mmf_plugin.files.formats.libraries import failures_of, optional
from mmf_plugin.files.grids import Grid, stacked
from mmf_plugin.files.limits import TEXT_OVERHEAD, Allowance, check_memory, cut_short
from mmf_plugin.files.notes import Names
from mmf_plugin.hosts import vtk_cells as kinds
from mmf_plugin.hosts.vtk_cells import CellList

_EXTRA = "meshio"

# meshio's modules and their extensions. Its own `read` prints to the console and ends the process on a bad file.
_MODULES = {
    "abaqus": ".inp",
    "avsucd": ".avs",
    "cgns": ".cgns",
    "dolfin": ".xml",
    "exodus": ".e .exo .ex2",
    "flac3d": ".f3grid",
    "gmsh": ".msh",
    "h5m": ".h5m",
    "hmf": ".hmf",
    "mdpa": ".mdpa",
    "med": ".med",
    "medit": ".mesh .meshb",
    "nastran": ".bdf .fem .nas",
    "netgen": ".vol .vol.gz",
    "permas": ".post .post.gz .dato .dato.gz",
    "su2": ".su2",
    "tecplot": ".dat .tec",
    "tetgen": ".ele .node",
    "ugrid": ".ugrid",
    "xdmf": ".xdmf .xmf",
}
_ALSO_NEEDS = {"cgns": "h5py", "h5m": "h5py", "hmf": "h5py", "med": "h5py", "xdmf": "h5py", "exodus": "netCDF4"}
_READS_TEXT = ("abaqus", "avsucd", "medit", "nastran", "netgen", "permas", "su2", "tecplot")
_READS_BYTES = ("ansys", "mdpa")

# The cells whose nodes meshio gives in VTK's order. Others of these shapes are read by their corners.
_SHAPES = {
    "vertex": (kinds.VERTEX, 1),
    "line": (kinds.LINE, 2),
    "triangle": (kinds.TRIANGLE, 3),
    "quad": (kinds.QUAD, 4),
    "tetra": (kinds.TETRAHEDRON, 4),
    "hexahedron": (kinds.HEXAHEDRON, 8),
    "wedge": (kinds.WEDGE, 6),
    "pyramid": (kinds.PYRAMID, 5),
}
_CURVED = {
    "line3": kinds.QUADRATIC_LINE,
    "triangle6": kinds.QUADRATIC_TRIANGLE,
    "triangle10": kinds.LAGRANGE_TRIANGLE,
    "triangle15": kinds.LAGRANGE_TRIANGLE,
    "triangle21": kinds.LAGRANGE_TRIANGLE,
    "quad8": kinds.QUADRATIC_QUAD,
    "quad9": kinds.QUAD_9,
    "tetra10": kinds.QUADRATIC_TETRAHEDRON,
    "hexahedron20": kinds.QUADRATIC_HEXAHEDRON,
    "hexahedron27": kinds.HEXAHEDRON_27,
    "wedge18": kinds.WEDGE_18,
}
_IN_VTK_ORDER = {"hexahedron20": ("gmsh", "xdmf", "med", "abaqus"), "hexahedron27": ("gmsh",), "wedge18": ("xdmf",)}
_MED_STEP = re.compile(r"(?P<name>.*)\[(?P<step>\d+)\] - (?P<time>[-+.e\d]+)")


def module_for(path: Path) -> str | None:
    """The name of meshio's module for this kind of file."""
    name = path.name.lower()
    return next((module for module, suffixes in _MODULES.items() if name.endswith(tuple(suffixes.split()))), None)


def read(path: Path) -> Grid:
    """The mesh with its arrays. Each named set of points or cells becomes a mask."""
    module = module_for(path) or ""
    meshio = optional("meshio", _EXTRA, f"reading {path.name}")
    if module in _ALSO_NEEDS:
        optional(_ALSO_NEEDS[module], _EXTRA, f"reading {path.name}")
    if module == "gmsh" and not gmsh.starts_as_gmsh(path):
        module = "ansys"  # Fluent's meshes end in .msh too
    with failures_of("meshio"):
        mesh = _read_xdmf(meshio, path) if module == "xdmf" else _read_with(getattr(meshio, module), module, path)
        return _as_grid(mesh, module)


class _EndingFile(io.FileIO):
    """A file that stops a reader which waits for ever, at its end, for a line that was cut off."""

    _reads_at_end = 0

    def readinto(self, buffer: Any) -> int | None:
        count = super().readinto(buffer)
        self._reads_at_end = 0 if count else self._reads_at_end + 1
        if self._reads_at_end > 1000:
            raise cut_short("its data")
        return count


class _NamedText(io.TextIOWrapper):
    """meshio tells text from binary Medit files by how `str` of the file ends."""

    def __str__(self) -> str:
        return str(self.name)


def _read_with(reader: Any, module: str, path: Path) -> Any:
    if module not in _ALSO_NEEDS:
        check_memory(TEXT_OVERHEAD * path.stat().st_size)
    if module == "dolfin":
        markup.parse(path.read_bytes())
    if module == "tetgen":
        for part in (path.with_suffix(".node"), path.with_suffix(".ele")):
            if not part.is_file() or not re.search(rb"^[ \t]{0,80}[^#\s]", part.read_bytes(), re.MULTILINE):
                raise MeshError(f"it needs the points and cells in {part.name}, which is missing or empty")
    if module == "exodus":
        with optional("netCDF4", _EXTRA, f"reading {path.name}").Dataset(path) as data:
            if (steps := len(data.dimensions.get("time_step", ()))) > 1:
                warn(f"meshio reads only the first of its {steps:,} time steps; for all, save it as .pvd in ParaView")
    if path.suffix.lower() == ".gz":
        return reader.read(io.StringIO(archives.inflated(path).decode(errors="replace")))
    if module not in ("gmsh", *_READS_TEXT, *_READS_BYTES):
        return reader.read(str(path))
    with io.BufferedReader(_EndingFile(path)) as file:
        if module == "gmsh":
            return gmsh.read(reader, file, path.read_bytes())
        return reader.read(file if module in _READS_BYTES else _NamedText(file, "utf-8", "replace"))


def _read_xdmf(meshio: Any, path: Path) -> Any:
    """One mesh, or a time series as the arrays `name_0`, `name_1` and so on."""
    root, _ = markup.parse(path.read_bytes())
    series = root.findall("Domain/Grid[@CollectionType='Temporal']")
    if not series:
        return meshio.xdmf.read(str(path))
    if len(series) > 1 or len({"".join(geometry.itertext()).strip() for geometry in root.iter("Geometry")}) > 1:
        warn("it lists several meshes or series, and meshio reads only the last series, on one mesh")
    allowance = Allowance()
    with meshio.xdmf.TimeSeriesReader(path) as reader:
        mesh = meshio.Mesh(*reader.read_points_cells())
        times = []
        for step in range(reader.num_steps):
            time, point_data, cell_data = reader.read_data(step)
            allowance.spend(3 * sum(values.nbytes for values in point_data.values()))
            mesh.point_data |= {f"{name}_{step}": values for name, values in point_data.items()}
            mesh.cell_data |= {f"{name}_{step}": values for name, values in cell_data.items()}
            times.append(time)
    mesh.field_data = {TIMES: np.array(times)}
    return mesh


def _as_grid(mesh: Any, module: str) -> Grid:
    if not mesh.points.size:
        raise MeshError("it has no faces and no points; check its extension, or export it again")
    points = np.zeros((len(mesh.points), 3))
    points[:, : mesh.points.shape[1]] = mesh.points
    grid = Grid(points, CellList.joined([_cells(block, module) for block in mesh.cells]))
    counts = [len(block) for block in mesh.cells]

    arrays: list[tuple[Location, str, NDArray[Any]]] = []
    arrays += [("vertices", name, values) for name, values in mesh.point_data.items()]
    arrays += [("faces", name, stacked(name, blocks, counts)) for name, blocks in mesh.cell_data.items()]
    check_memory(len(mesh.point_sets) * len(points) + len(mesh.cell_sets) * sum(counts))
    arrays += [("vertices", name, _mask(len(points), members)) for name, members in mesh.point_sets.items()]
    for name, blocks in mesh.cell_sets.items():
        if not name.startswith("gmsh:") and len(blocks) == len(counts):
            arrays.append(("faces", name, np.concatenate([*map(_mask, counts, blocks)])))

    in_use = {"vertices": Names(), "faces": Names()}
    times = {}
    for on, name, values in arrays:
        if module == "med" and (step := _MED_STEP.fullmatch(name)):
            name = f"{step['name']}_{step['step']}"
            times[int(step["step"])] = float(step["time"])
        values = np.asarray(values, np.asarray(values).dtype.newbyteorder("="))
        grid.attributes[on, in_use[on].claim(str(name))] = values[:, 0] if values.shape[1:] == (1,) else values
    grid.field_data = {name: values for name, values in mesh.field_data.items() if isinstance(values, np.ndarray)}
    if times:
        grid.field_data[TIMES] = np.array([times[step] for step in sorted(times)])
    return grid


def _cells(block: Any, module: str) -> CellList:
    shape = block.type.rstrip("0123456789")
    if block.type in _CURVED and module in _IN_VTK_ORDER.get(block.type, (module,)):
        return CellList.of_rows(np.asarray(block.data), _CURVED[block.type])
    if shape == "polygon":
        return CellList.of_rows(np.asarray(block.data), kinds.POLYGON)
    if shape not in _SHAPES:
        raise MeshError(f"it has cells of type {block.type}, which are not supported; export it as VTU")
    kind, corners = _SHAPES[shape]
    rows = np.asarray(block.data).reshape(len(block), -1 if len(block) else corners)
    if rows.shape[1] > corners > 2:
        warn(f"only the corners of its {block.type} cells are read; to use every node, export it as VTU")
    return CellList.of_rows(rows[:, :corners], kind)


def _mask(count: int, members: Any) -> NDArray[np.bool_]:
    mask = np.zeros(count, bool)
    mask[np.asarray([] if members is None else members, np.int64)] = True
    return mask
