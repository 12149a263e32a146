"""A damaged file gives the whole mesh or a `MeshError`, and never part of one."""

import re
import tracemalloc
import warnings

import numpy as np
import pymeshlab
import pytest
import pyvista
import trimesh

import mmf_plugin as mmf

OURS = ["ours.ply", "ours.vtk", "ours.vtp", "ours.vtu", "ours.obj", "ours.off", "ours.stl", "ours.glb"]
FOREIGN = ["text.ply", "text.stl", "text.vtk", "text.vtp", "binary.ply", "binary.vtk", "binary.vtu"]


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    folder = tmp_path_factory.mktemp("samples")
    mesh = trimesh.creation.icosphere(1)
    mesh.vertex_attributes["wind"] = np.array(mesh.vertices[:, ::-1])
    mesh.face_attributes["area"] = np.array(mesh.area_faces)
    with warnings.catch_warnings(action="ignore", category=mmf.MeshWarning):
        for name in OURS:
            mmf.save(mesh, folder / name)
    mesh.export(folder / "binary.ply")
    mesh.export(folder / "text.ply", encoding="ascii")
    mesh.export(folder / "text.stl", file_type="stl_ascii")
    surface = pyvista.wrap(mesh)
    for name in "text.vtk", "text.vtp":
        surface.save(folder / name, binary=False)
    for name in "binary.vtk", "binary.vtu":
        surface.cast_to_unstructured_grid().save(folder / name)
    return folder


def attempt(path, content):
    """The mesh if it loads with no complaint, and None after one of our errors or warnings."""
    path.write_bytes(content)
    try:
        return mmf.load(path)
    except (mmf.MeshError, mmf.MeshWarning) as error:
        assert "\n" not in str(error)  # noqa: PT017
        return None


@pytest.mark.parametrize("name", OURS + FOREIGN)
def test_a_file_cut_short_never_loads_in_part(samples, tmp_path, name):
    content, whole = (samples / name).read_bytes(), mmf.load(samples / name)
    line_ends = [match.end() for match in re.finditer(b"\n", content)]
    random = np.random.default_rng(0).integers(0, len(content), 200)
    for cut in {*random, *line_ends[:30], *line_ends[-60:], *range(len(content) - 30, len(content))}:
        mesh = attempt(tmp_path / name, content[:cut])
        if mesh is None:
            continue
        np.testing.assert_array_equal(mesh.triangles, whole.triangles, err_msg=f"cut at {cut}")
        found = mesh.vertex_attributes | mesh.face_attributes
        expected = whole.vertex_attributes | whole.face_attributes
        # Other programs' legacy VTK does not say how many arrays follow, so whole ones can go unnoticed.
        assert found.keys() == expected.keys() or name in ("text.vtk", "binary.vtk"), cut
        for key, values in found.items():
            np.testing.assert_array_equal(values, expected[key], err_msg=f"cut at {cut}")


@pytest.mark.parametrize("name", OURS + FOREIGN)
def test_changed_bytes_give_a_valid_mesh_or_our_error(samples, tmp_path, name):
    content, rng = (samples / name).read_bytes(), np.random.default_rng(1)
    refused = 0
    for trial in range(200):
        damaged = bytearray(content)
        at = rng.integers(0, 700 if trial % 2 else len(content))
        damaged[at : at + rng.integers(0, 4)] = [rng.bytes(2), b"9", b"-", b"", b"\n", b"9" * 20][trial // 2 % 6]
        mesh = attempt(tmp_path / name, damaged)
        refused += mesh is None
        if mesh is not None:
            assert 0 <= mesh.faces.min() <= mesh.faces.max() < len(mesh.vertices)
            assert all(len(values) == len(mesh.vertices) for values in mesh.vertex_attributes.values())
            assert all(len(values) == len(mesh.faces) for values in mesh.face_attributes.values())
    assert refused > 20


@pytest.mark.parametrize("claimed", [3, 150_000_000, 10**9, 10**30, -1])
@pytest.mark.parametrize(
    ("name", "count"),
    [
        ("ours.ply", rb"(?<=vertex )42"),
        ("ours.ply", rb"(?<=face )80"),
        ("text.ply", rb"(?<=vertex )42"),
        ("text.ply", rb"(?<=face )80"),
        ("ours.vtk", rb"(?<=POINTS )42"),
        ("ours.vtk", rb"(?<=POLYGONS )80"),
        ("text.vtk", rb"(?<=POINTS )42"),
        ("binary.vtk", rb"(?<=CELLS )81"),
        ("text.vtp", rb'(?<=Polys=")80'),
        ("binary.vtu", rb'(?<=Points=")42'),
        ("binary.vtu", rb'(?<=Cells=")80'),
        ("ours.off", rb"(?<=OFF\n)42"),
        ("ours.off", rb"(?<=42 )80"),
    ],
)
def test_a_lying_header_is_refused_before_allocating(samples, tmp_path, name, count, claimed):
    (tmp_path / name).write_bytes(re.sub(count, b"%d" % claimed, (samples / name).read_bytes(), count=1))
    tracemalloc.start()
    try:
        with pytest.raises(mmf.MeshError, match=name):
            mmf.load(tmp_path / name)
        assert tracemalloc.get_traced_memory()[1] < 5e6
    finally:
        tracemalloc.stop()


def test_a_lying_stl_header_is_refused(samples, tmp_path):
    content = (samples / "ours.stl").read_bytes()
    (tmp_path / "a.stl").write_bytes(content[:80] + (10**9).to_bytes(4, "little") + content[84:])
    with pytest.raises(mmf.MeshError, match="1,000,000,000 triangles"):
        mmf.load(tmp_path / "a.stl")


def test_a_file_too_large_for_memory_is_refused_unread(tmp_path):
    with (tmp_path / "a.ply").open("wb") as file:
        file.truncate(2**40)  # sparse, so it takes no room
    with pytest.raises(mmf.MeshError, match=r"not enough memory .* GB is free"):
        mmf.load(tmp_path / "a.ply")
    (tmp_path / "a.ply").unlink()


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.ply", "", "empty"),
        ("a.ply", "<html>404</html>", "not a PLY file"),
        ("a.vtk", "version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
        ("a.obj", "v 0 0 0\nv 1 0 0\nv 0 1 0\n", "no faces"),
        ("a.obj", "v 0 0 0\nv 1 0 0\nv 0 1 0\nf 1 2 4\n", "refers to vertex 3"),
        ("a.obj", "v 0 0 0\nv 1 0\nv 0 1 0\nf 1 2 3\n", "vertex 1 does not have three"),
        ("a.mesh3", "1", "not a known format"),
    ],
)
def test_the_error_names_the_cause_and_leaves_a_meshset_alone(tmp_path, name, content, message):
    (tmp_path / name).write_text(content)
    meshes = pymeshlab.MeshSet()
    with pytest.raises(mmf.MeshError, match=message):
        mmf.load(tmp_path / name, into=meshes)
    assert meshes.mesh_number() == 0
