"""Loading and saving beside VTK and trimesh, and whether the work grows in proportion to arrays, pieces and steps.

For growth, each job is timed at one size and at ten times that size. A ratio of 10 is linear, and 100 is quadratic.
"""

import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pymeshlab
import pyvista
import trimesh
from common import best_times, shapes, smooth_case

import mmf_plugin as mmf
from mmf_plugin.files.tables import read_samples

Work = Callable[[], object]

FOLDER = tempfile.TemporaryDirectory()
HERE = Path(FOLDER.name)
SMALL = shapes.fibonacci_sphere(320)


def with_arrays(count: int) -> trimesh.Trimesh:
    """A small mesh with a series of scalars."""
    mesh = shapes.mesh_of(SMALL.vertices, SMALL.faces)
    mesh.vertex_attributes.update({f"w_{k}": k + np.array(mesh.vertices[:, 0]) for k in range(count)})
    return mesh


def saving(suffix: str, count: int) -> Work:
    return partial(mmf.save, with_arrays(count), HERE / f"saved_{count}.{suffix}")


def saving_a_meshset(count: int) -> Work:
    mmf.save(with_arrays(count), HERE / "layer.ply")
    return partial(mmf.save, mmf.load(HERE / "layer.ply", into=pymeshlab.MeshSet()), HERE / "layer.ply")


def loading(suffix: str, count: int) -> Work:
    saving(suffix, count)()
    return partial(mmf.load, HERE / f"saved_{count}.{suffix}")


def text_vtk(count: int) -> Work:
    pyvista.wrap(with_arrays(count)).save(HERE / f"text_{count}.vtk", binary=False)
    return partial(mmf.load, HERE / f"text_{count}.vtk")


def properties_of_one_name(count: int) -> Work:
    properties = "".join(f"property float {name}\n" for name in ["x", "y", "z", *["a"] * count])
    rows = "".join(f"{point}{' 1' * count}\n" for point in ("0 0 0", "1 0 0", "0 1 0"))
    faces = "element face 1\nproperty list uchar int vertex_indices\nend_header\n"
    (HERE / f"same_{count}.ply").write_text(
        f"ply\nformat ascii 1.0\nelement vertex 3\n{properties}{faces}{rows}3 0 1 2\n"
    )
    return partial(mmf.load, HERE / f"same_{count}.ply")


def pieces(count: int) -> Work:
    saving("vtp", 2)()
    text = (HERE / "saved_2.vtp").read_text()
    piece = text[text.index("<Piece") : text.index("</PolyData>")]
    (HERE / f"pieces_{count}.vtp").write_text(text.replace(piece, count * piece))
    return partial(mmf.load, HERE / f"pieces_{count}.vtp")


def table_columns(count: int) -> Work:
    header = ",".join(["x", "y", "z", *(f"t{k}" for k in range(count))])
    values = np.random.default_rng(0).random((10, 3 + count))
    np.savetxt(HERE / f"table_{count}.csv", values, "%g", ",", header=header, comments="")
    return partial(read_samples, HERE / f"table_{count}.csv")


def growth() -> None:
    jobs: dict[str, tuple[Callable[[int], Work], int]] = {
        **{f"attributes in save, {suffix}": (partial(saving, suffix), 200) for suffix in ("ply", "vtk", "vtp")},
        "attributes in save, from a MeshSet": (saving_a_meshset, 100),
        **{f"attributes in load, {suffix}": (partial(loading, suffix), 200) for suffix in ("ply", "vtk", "vtp")},
        "arrays in a text VTK file": (text_vtk, 100),
        "PLY properties of one name": (properties_of_one_name, 500),
        "pieces of a VTP file": (pieces, 30),
        "steps saved to a .pvd": (partial(saving, "pvd"), 15),
        "steps loaded from a .pvd": (partial(loading, "pvd"), 15),
        "columns of a table": (table_columns, 200),
    }
    print(f"{'Work':36}{'count':>7}{'time':>9}{'x 10':>9}{'ratio':>7}")
    for title, (make, count) in jobs.items():
        small, large = best_times(make(count), make(10 * count), repeats=3)
        print(f"{title:36}{count:7}{small:8.3f}s{large:8.3f}s{large / small:7.1f}")


def beside_peers(faces: int = 100_000) -> None:
    mesh, field = smooth_case(faces)
    mesh.vertex_attributes["w"] = field
    data = pyvista.wrap(mesh)
    data.save(HERE / "text.vtk", binary=False)
    data.save(HERE / "zlib.vtp")
    mmf.save(mesh, HERE / "a.ply")
    mmf.save(mesh, HERE / "a.obj")
    solid = pyvista.ImageData(dimensions=(31, 31, 31)).to_tetrahedra()
    solid.save(HERE / "solid.vtu")

    def load(name: str) -> Work:
        return partial(mmf.load, HERE / name)

    jobs: dict[str, tuple[Work, str, Work]] = {
        "load binary PLY": (load("a.ply"), "trimesh", partial(trimesh.load_mesh, HERE / "a.ply", process=False)),
        "load OBJ": (load("a.obj"), "trimesh", partial(trimesh.load_mesh, HERE / "a.obj", process=False)),
        "load text VTK": (load("text.vtk"), "VTK", partial(pyvista.read, HERE / "text.vtk")),
        "load compressed VTP": (load("zlib.vtp"), "VTK", partial(pyvista.read, HERE / "zlib.vtp")),
        f"boundary of {solid.n_cells:,} tetrahedra": (
            load("solid.vtu"),
            "VTK",
            lambda: pyvista.read(HERE / "solid.vtu").extract_surface(algorithm="dataset_surface"),
        ),
        "save PLY": (partial(mmf.save, mesh, HERE / "b.ply"), "trimesh", partial(mesh.export, HERE / "c.ply")),
        "save VTP, not compressed": (
            partial(mmf.save, mesh, HERE / "b.vtp"),
            "VTK",
            partial(data.save, HERE / "c.vtp", compression=None),
        ),
    }
    print(f"{f'{len(mesh.faces):,} faces and one vector':36}{'ours':>9}{'peer':>9}")
    for title, (ours, peer, theirs) in jobs.items():
        our_time, their_time = best_times(ours, theirs, repeats=3)
        print(f"{title:36}{our_time:8.3f}s{their_time:8.3f}s  {peer}")


if __name__ == "__main__":
    if "peers" not in sys.argv[1:]:
        growth()
    if "growth" not in sys.argv[1:]:
        beside_peers()
