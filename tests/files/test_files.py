"""Saving and loading give back what went in, in both hosts and in other programs."""

import os
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pymeshlab
import pytest
import pyvista
import trimesh

import mmf_plugin as mmf
from mmf_plugin.files.formats.catalogue import WRITERS
from mmf_plugin.hosts import adapter

FORMATS = ["ply", "vtk", "vtp", "vtu"]
FIXTURES = Path(__file__).parents[1] / "fixtures"


def sphere():
    mesh = trimesh.creation.icosphere(1)
    return trimesh.Trimesh(mesh.vertices * np.pi, mesh.faces, process=False)


def awkward_arrays(count):
    rng = np.random.default_rng(count)
    special = rng.normal(size=count)
    special[:6] = [1e-10, np.nan, -0.0, np.inf, 5e-324, 0]
    special.view(np.uint64)[5] = 0x7FF8000000001234  # a NaN with a payload
    arrays = {
        "special": special,
        "vector": np.asfortranarray(rng.normal(size=(count, 3))),
        "column": rng.normal(size=(count, 1)),
        "uv": rng.normal(size=(count, 2)).astype("f4"),
        "tensor": rng.normal(size=(count, 3, 3)),
        "wide": rng.normal(size=(count, 300)),
        "mask": rng.random(count) > 0.5,
        "label": rng.integers(-5, 5, count),
        "huge": rng.integers(2**62, 2**63, count),
        "complex": rng.normal(size=count) + 1j,
        "text": np.array([f"région {k}" for k in range(count)]),
        "big_endian": rng.normal(size=count).astype(">f8"),
    }
    arrays |= {code: rng.integers(0, 100, count).astype(code) for code in ["i1", "u1", "i2", "u2", "u4", "u8", "f2"]}
    names = [
        "a_x",
        "a_y",
        "a_z",
        "vector_x",
        "x",
        "nx",
        "ny",
        "nz",
        "vertex_indices",
        "end_header",
        "METADATA",
    ]
    names += ["LAT", "lat", "wall shear", "wall_shear", "débit", "流速", "two\nlines", "", " ", "=1+1", "%41"]
    names += ['<a b="&">', "nul\0", "n" * 400]
    return arrays | {name: rng.normal(size=count) for name in names}


def assert_same_bits(found, expected):
    assert found.keys() == expected.keys()
    for name, values in expected.items():
        assert (found[name].dtype, found[name].shape) == (values.dtype, values.shape), name
        assert found[name].tobytes() == values.tobytes(), name


def assert_same_mesh(found, expected):
    assert found.vertices.tobytes() == expected.vertices.tobytes()
    np.testing.assert_array_equal(found.faces, expected.faces)
    assert_same_bits(found.vertex_attributes, expected.vertex_attributes)
    assert_same_bits(found.face_attributes, expected.face_attributes)


@pytest.fixture
def awkward():
    mesh = sphere()
    mesh.vertex_attributes.update(awkward_arrays(len(mesh.vertices)))
    mesh.face_attributes.update(awkward_arrays(len(mesh.faces)))
    return mesh


@pytest.mark.parametrize("suffix", FORMATS)
def test_round_trip_is_bit_exact(awkward, tmp_path, suffix):
    mmf.save(awkward, tmp_path / f"mesh.{suffix}")
    assert_same_mesh(mmf.load(tmp_path / f"mesh.{suffix}"), awkward)


@pytest.mark.parametrize("suffix", [*FORMATS, "obj", "off"])
def test_unused_and_duplicate_vertices_keep_their_places(tmp_path, suffix):
    vertices = [[np.nan] * 3, [0, 0, 0], [0.1, 0, 0], [0, 1e-10, 0], [0.1, 0, 0], [9, 9, 9]]
    mesh = trimesh.Trimesh(vertices, [[4, 3, 1], [1, 2, 3]], process=False)
    mmf.save(mesh, tmp_path / f"mesh.{suffix.upper()}")
    assert_same_mesh(mmf.load(str(tmp_path / f"mesh.{suffix.upper()}")), mesh)


@pytest.mark.parametrize("suffix", FORMATS)
def test_files_of_the_first_format_still_open(suffix):
    mesh = mmf.load(FIXTURES / f"format_1.{suffix}")
    assert mesh.vertices.tolist() == [[0, 0, 0], [0.1, 0, 0], [0, 1, 0]]
    assert mesh.faces.tolist() == [[0, 1, 2]]
    on_vertices = {"wall shear\n": np.arange(9.0).reshape(3, 3), "id": np.array([1, 2, 2**60])}
    on_faces = {"mask": np.array([True]), "tensor": np.arange(4, dtype="f4").reshape(1, 2, 2)}
    assert_same_bits(mesh.vertex_attributes, on_vertices)
    assert_same_bits(mesh.face_attributes, on_faces)


@pytest.mark.parametrize("suffix", [*FORMATS, "pvd"])
def test_files_of_the_first_format_with_extras_still_open(suffix):
    mesh = mmf.load(FIXTURES / f"format_1_extras.{suffix}")
    extras = adapter(mesh).extras()
    assert {name: values.tolist() for name, values in mesh.vertex_attributes.items()} == {
        "w_0_div": [0, 1, 2],
        "w_1_div": [3, 4, 5],
        "site": ["a", "é", ""],
    }
    assert extras.colours["vertices"].tolist() == np.arange(12).reshape(3, 4).tolist()
    assert extras.corner_uv.tolist() == [[[0, 0], [1, 0], [0, 0.5]]]
    assert (extras.field_data["times"].tolist(), extras.comments) == ([0.5, 2], ("a triangle",))


@pytest.mark.parametrize("suffix", FORMATS)
def test_a_later_format_asks_for_an_upgrade(tmp_path, suffix):
    path = tmp_path / f"later.{suffix}"
    path.write_bytes((FIXTURES / f"format_1.{suffix}").read_bytes().replace(b"mmf format 1", b"mmf format 2"))
    with pytest.raises(mmf.MeshError, match="upgrade"):
        mmf.load(path)


@pytest.mark.parametrize("suffix", ["vtk", "vtp", "vtu"])
def test_pyvista_opens_our_files(awkward, tmp_path, suffix):
    mmf.save(awkward, tmp_path / f"mesh.{suffix}")
    opened = pyvista.read(tmp_path / f"mesh.{suffix}")
    np.testing.assert_array_equal(opened.points, awkward.vertices)
    np.testing.assert_array_equal(opened.cast_to_unstructured_grid().cells_dict[5], awkward.faces)
    for found, expected in (
        (opened.point_data, awkward.vertex_attributes),
        (opened.cell_data, awkward.face_attributes),
    ):
        assert len(found) == len(expected)
        for name in ["special", "vector", "huge", "i1", "wall shear", "débit", '<a b="&">', "%41"]:
            np.testing.assert_array_equal(found[name], expected[name])


def test_both_hosts_own_readers_open_our_ply(awkward, tmp_path):
    path = tmp_path / "mesh.ply"
    mmf.save(awkward, path)
    opened = trimesh.load_mesh(path, process=False)
    np.testing.assert_array_equal(opened.vertices, awkward.vertices)
    table = opened.metadata["_ply_raw"]["face"]["data"]
    np.testing.assert_array_equal(table["vector_y"], awkward.face_attributes["vector"][:, 1])
    meshes = pymeshlab.MeshSet()
    meshes.load_new_mesh(str(path))
    np.testing.assert_array_equal(meshes.current_mesh().vertex_matrix(), awkward.vertices)
    np.testing.assert_array_equal(meshes.current_mesh().face_matrix(), awkward.faces)


@pytest.mark.parametrize("suffix", FORMATS)
def test_round_trip_through_a_meshset(tmp_path, suffix):
    mesh = sphere()
    mesh.vertex_attributes.update(LAT=1e-10 * mesh.vertices[:, 0], wind=np.array(mesh.vertices[:, ::-1]))
    mesh.face_attributes.update(area=np.array(mesh.area_faces), flow=np.array(mesh.face_normals))
    mmf.save(mesh, tmp_path / f"in.{suffix}")
    meshes = pymeshlab.MeshSet()
    meshes.create_cube()
    assert mmf.load(tmp_path / f"in.{suffix}", into=meshes) is meshes
    assert meshes.mesh_number() == 2
    np.testing.assert_array_equal(
        meshes.current_mesh().vertex_custom_point_attribute_matrix("wind"), mesh.vertex_attributes["wind"]
    )
    meshes.compute_scalar_by_function_per_vertex(q="0*LAT")  # crashes if the layer was filled too early
    mmf.save(meshes, tmp_path / f"out.{suffix}")
    assert_same_mesh(mmf.load(tmp_path / f"out.{suffix}"), mesh)
    assert b"mmf_" not in (tmp_path / f"out.{suffix}").read_bytes()


def test_a_loaded_field_is_refused_once_the_host_has_spoilt_it(awkward, tmp_path):
    mmf.save(awkward, tmp_path / "mesh.ply")
    mesh = mmf.load(tmp_path / "mesh.ply")
    mesh.apply_transform(trimesh.transformations.rotation_matrix(1, [1, 0, 0]))
    with pytest.raises(mmf.FieldError, match="keeping_attributes"):
        mmf.save(mesh, tmp_path / "turned.ply")


def test_a_meshset_takes_other_shapes_column_by_column(tmp_path):
    mesh = sphere()
    mesh.vertex_attributes.update(uv=np.array(mesh.vertices[:, :2]), tag=np.full(len(mesh.vertices), "a"))
    mmf.save(mesh, tmp_path / "mesh.ply")
    with pytest.warns(mmf.MeshWarning, match="'uv' becomes 'uv_0' to 'uv_1', 'tag' is left out"):
        meshes = mmf.load(tmp_path / "mesh.ply", into=pymeshlab.MeshSet())
    np.testing.assert_array_equal(
        meshes.current_mesh().vertex_custom_scalar_attribute_array("uv_1"), mesh.vertices[:, 1]
    )


def test_bookkeeping_is_not_saved_and_masked_values_become_nan(tmp_path):
    mesh = sphere()
    mesh.vertex_attributes["mmf_marker"] = np.zeros(42)
    mesh.vertex_attributes["count"] = np.ma.masked_equal(np.arange(42), 1)
    mmf.save(mesh, tmp_path / "mesh.ply")
    found = mmf.load(tmp_path / "mesh.ply").vertex_attributes
    assert list(found) == ["count"]
    np.testing.assert_array_equal(found["count"][:3], [0, np.nan, 2])


@pytest.mark.parametrize("suffix", [*FORMATS, "glb", "obj", "off", "stl"])
def test_bookkeeping_in_the_field_data_is_kept_where_it_can_be_and_is_never_a_loss(tmp_path, suffix):
    mesh = sphere()
    record = np.array([f"wind_{k}_div" for k in range(30_000)])  # more than a PLY header takes of a user's
    mesh.metadata["field_data"] = {"mmf_record": record}
    mmf.save(mesh, tmp_path / f"mesh.{suffix}")
    found = mmf.load(tmp_path / f"mesh.{suffix}").metadata.get("field_data", {})
    np.testing.assert_equal(found, {"mmf_record": record} if suffix in (*FORMATS, "glb") else {})


@pytest.mark.parametrize("suffix", ["obj", "off", "stl"])
def test_formats_without_attributes_warn(tmp_path, suffix):
    mesh = sphere()
    mesh.vertex_attributes["height"] = mesh.vertices[:, 2]
    with pytest.warns(mmf.MeshWarning, match=r"without its attributes \('height'\)"):
        mmf.save(mesh, tmp_path / f"mesh.{suffix}")
    np.testing.assert_allclose(mmf.load(tmp_path / f"mesh.{suffix}").triangles, mesh.triangles, atol=1e-6)


@pytest.mark.parametrize("failure", [KeyboardInterrupt, OSError])
def test_a_save_that_stops_halfway_leaves_the_old_file(tmp_path, monkeypatch, failure):
    def stop_halfway(contents, file):
        file.write(b"ply\n")
        raise failure

    monkeypatch.setitem(WRITERS, ".ply", replace(WRITERS[".ply"], write=stop_halfway))
    (tmp_path / "mesh.ply").write_text("old")
    with pytest.raises(failure):
        mmf.save(sphere(), tmp_path / "mesh.ply")
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"mesh.ply": "old"}


def test_saving_keeps_permissions_and_links(tmp_path):
    (tmp_path / "real.ply").touch(0o640)
    (tmp_path / "link.ply").symlink_to("real.ply")
    mmf.save(sphere(), tmp_path / "link.ply")
    assert (tmp_path / "link.ply").is_symlink()
    assert os.stat(tmp_path / "real.ply").st_mode & 0o777 == 0o640
    assert len(mmf.load(tmp_path / "real.ply").faces) == 80


def test_what_cannot_be_saved_is_refused(tmp_path):
    mesh = sphere()
    with pytest.raises(ValueError, match=r"must end in one of \.ply"):
        mmf.save(mesh, tmp_path / "mesh.txt")
    with pytest.raises(FileNotFoundError, match="folder does not exist"):
        mmf.save(mesh, tmp_path / "absent" / "mesh.ply")
    with pytest.raises(mmf.MeshError, match="no faces"):
        mmf.save(trimesh.Trimesh(), tmp_path / "mesh.ply")
    for values in np.zeros(5), np.full(42, None):
        mesh.vertex_attributes["bad"] = values
        with pytest.raises(mmf.FieldError, match="'bad'"):
            mmf.save(mesh, tmp_path / "mesh.ply")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["atrium_fibernet.vtk", "atrium_openep_lat.vtk", "aorta_wss_wssnet.vtp"])
def test_real_vtk_files_load_as_pyvista_reads_them(data, tmp_path, name):
    mesh = mmf.load(data / name)
    with warnings.catch_warnings(action="ignore"):
        expected = pyvista.read(data / name).cast_to_unstructured_grid()
    np.testing.assert_array_equal(mesh.vertices, expected.points)
    np.testing.assert_array_equal(mesh.faces, expected.cells_dict[5])
    assert_same_bits(mesh.vertex_attributes, dict(expected.point_data))
    assert_same_bits(mesh.face_attributes, dict(expected.cell_data))
    for suffix in FORMATS:
        mmf.save(mesh, tmp_path / f"mesh.{suffix}")
        assert_same_mesh(mmf.load(tmp_path / f"mesh.{suffix}"), mesh)


@pytest.mark.parametrize(
    ("name", "vertices", "faces"),
    [
        ("bunny_holes.obj", 35947, 69451),
        ("spot_uv_seams.obj", 2930, 5856),
        ("spot_quads.obj", 2930, 5856),
        ("platonic_shelf.obj", 50, 80),
        ("fertility.off", 4494, 9000),
        ("featuretype.stl", 3 * 3476, 3476),
        ("multibody.stl", 3 * 32, 32),
        ("cortex_pial_left.ply", 10242, 20480),
    ],
)
def test_real_files_keep_their_counts(data, name, vertices, faces):
    mesh = mmf.load(data / name)
    assert (len(mesh.vertices), len(mesh.faces)) == (vertices, faces)
