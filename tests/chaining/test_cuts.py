"""Cuts, Booleans and sums, whichever way they are called, and whole numbers through an edit."""

import operator

import numpy as np
import pytest
import pyvista
import trimesh
from numpy.testing import assert_allclose, assert_array_equal

import mmf_plugin as mmf
from mmf_plugin.hosts import adapter
from tests import shapes
from tests.chaining.test_random_chains import EDITS, LEVEL, UP, edited, heat, in_host, nearest, plain, tool, with_layer


def drill():
    return pyvista.Sphere(radius=0.45, center=(0.1, 0.85, 0.07), theta_resolution=12, phi_resolution=12)


CUTS = {
    "method": ("trimesh", lambda mesh: mesh.difference(tool())),
    "the tool's method": ("trimesh", lambda mesh: tool().union([mesh])),
    "a primitive's method": ("trimesh", lambda mesh: trimesh.primitives.Box([1, 1, 3]).difference(mesh)),
    "function": ("trimesh", lambda mesh: trimesh.boolean.intersection(meshes=[tool(), mesh])),
    "slicing function": ("trimesh", lambda mesh: trimesh.intersections.slice_mesh_plane(mesh, UP, LEVEL, cap=True)),
    "shallow cap": ("trimesh", lambda mesh: mesh.slice_plane([0, 0, 0.97], [0, 0, -1], cap=True)),
    "sum": ("trimesh", lambda mesh: sum([tool(), mesh, tool(3)])),
    "MeshLab's difference": ("pymeshlab", EDITS["pymeshlab"]["cut by a box"]),
    "MeshLab's union": ("pymeshlab", with_layer(tool(), "generate_boolean_union")),
    "flattening": ("pymeshlab", EDITS["pymeshlab"]["cut and add"]),
    "closed clip": ("pyvista", EDITS["pyvista"]["cut by a plane"]),
    "minus": ("pyvista", lambda mesh: mesh - drill()),
    "the tool's Boolean": ("pyvista", lambda mesh: drill().boolean_intersection(mesh)),
    "merging function": ("pyvista", lambda mesh: pyvista.merge([drill(), mesh])),
    "in place": ("pyvista", lambda mesh: operator.iadd(mesh, drill())),
    "in the tool's place": ("pyvista", lambda mesh: operator.iadd(drill(), mesh)),
}


def ball_in(host):
    ball = shapes.sphere(3)
    centres = shapes.unit(ball.triangles_center)
    values = {("vertices", "heat"): heat(ball.vertices), ("faces", "heat"): heat(centres)}
    return in_host(host, ball.vertices, ball.faces, values)


def assert_values_on_the_ball_alone(mesh, reach=1e-6):
    shape = plain(mesh)
    for on, points in (("vertices", shape.vertices), ("faces", shape.triangles_center)):
        values = adapter(mesh).read("heat", on)
        distances = nearest(shapes.sphere(3), points)
        assert_allclose(values[distances < 1e-6], heat(shapes.unit(points[distances < 1e-6])), atol=1e-3)
        assert np.isnan(values[distances > 100 * reach]).all()
    assert 0 < np.isnan(values).mean() < 1


@pytest.mark.parametrize(("host", "edit"), CUTS.values(), ids=CUTS)
def test_values_stay_on_the_old_surface_and_results_stay_results(host, edit):
    mesh = ball_in(host)
    mmf.covariant_gradient(mesh, "heat")
    results = dict(adapter(mesh).results())
    with mmf.keeping_attributes(mesh):
        made = edited(edit, mesh)
    assert_values_on_the_ball_alone(made)
    assert dict(adapter(made).results()) == results != {}


@pytest.mark.filterwarnings("ignore:.*out of date")
@pytest.mark.parametrize(
    ("host", "name"), [(host, name) for host in EDITS for name in EDITS[host] if "cut" not in name]
)
def test_results_stay_results_through_any_other_edit(host, name):
    ball = shapes.sphere(2)
    mesh = in_host(host, ball.vertices, ball.faces)
    mmf.covariant_gradient(mesh, heat, name="heat")
    results = dict(adapter(mesh).results())
    with mmf.keeping_attributes(mesh):
        made = edited(EDITS[host][name], mesh)
    assert dict(adapter(made).results()) == results != {}


def test_each_operand_brings_its_own_attributes_and_the_tool_is_not_followed():
    ball, box = ball_in("trimesh"), tool()
    box.face_attributes["outward"] = np.array(box.face_normals)
    with mmf.keeping_attributes(ball):
        union = ball.union(box)
        assert not box.subdivide_loop(1).face_attributes
    on_box = np.isnan(union.face_attributes["heat"])
    assert_allclose(union.face_attributes["outward"][on_box], union.face_normals[on_box], atol=1e-4)
    assert np.isnan(union.face_attributes["outward"][~on_box]).all()


def test_the_normals_that_a_boolean_turns_over_stay_turned():
    ball = pyvista.Sphere(radius=1)
    with mmf.keeping_attributes(ball):
        bitten = ball - drill()
    assert_array_equal(bitten["Normals"], (ball - drill())["Normals"])


def test_a_cut_box_is_not_taken_for_a_stretched_one():
    box = trimesh.creation.box().union(trimesh.creation.box())
    box.face_attributes["side"] = box.face_normals @ [1, 2, 3]
    with mmf.keeping_attributes(box):
        half = box.intersection(trimesh.creation.box(bounds=[[0, -1, -1], [1, 1, 1]]))
    sides = half.face_normals @ [1, 2, 3]
    assert_array_equal(half.face_attributes["side"], np.where(sides == -1, np.nan, sides))


@pytest.mark.parametrize(
    ("host", "then"),
    [
        ("trimesh", lambda mesh: (mesh + tool(3)).subdivide()),
        ("pyvista", lambda mesh: mesh.clean().triangulate(inplace=True).subdivide(1)),
    ],
    ids=["sum", "cleanup"],
)
def test_a_cap_stays_flat_and_empty_through_later_edits(host, then):
    mesh = ball_in(host)
    with mmf.keeping_attributes(mesh):
        made = then(EDITS[host]["cut by a plane"](mesh))
    points = plain(made).vertices
    is_cap = np.isnan(adapter(made).read("heat", "faces")) & (plain(made).triangles_center[:, 0] < 2)
    assert_allclose((plain(made).triangles[is_cap] - LEVEL) @ UP, 0, atol=1e-6)
    values = adapter(made).read("heat", "vertices")
    off_ball = np.abs(np.linalg.norm(points, axis=1) - 1)
    assert np.isnan(values[off_ball > 0.01]).all()
    assert_allclose(values[off_ball < 1e-4], heat(points[off_ball < 1e-4]), atol=1e-3)


def test_a_clip_through_bent_quads_loses_no_value():
    x, y = np.meshgrid(*[np.linspace(-1, 1, 11)] * 2)
    saddle = pyvista.StructuredGrid(x, y, 0.5 * x * y)
    saddle["x"] = saddle.points[:, 0].copy()
    with mmf.keeping_attributes(saddle):
        part = saddle.clip((1, 0.4, 0), origin=(0.03, 0, 0))
    assert_allclose(part["x"], part.points[:, 0], atol=0.005)


@pytest.mark.parametrize("on", ["vertices", "faces"])
def test_rounded_measurements_are_blended_and_labels_are_not(on):
    def places(mesh):
        return np.array(mesh.vertices if on == "vertices" else shapes.unit(mesh.triangles_center))

    def milliseconds(points):
        return 200 * np.maximum(points @ [0.6, 0, 0.8], 0) ** 4

    source, target = shapes.sphere(3), shapes.fibonacci_sphere(3000)
    points = places(source)
    rng = np.random.default_rng(0)
    labels = {
        "bands": np.round(4 * points[:, 2]),
        "parcels": (points @ points[rng.choice(len(points), 100)].T).argmax(axis=1),
        "speckle": rng.integers(30, size=len(points)),
        "numbers": np.argsort(np.argsort(points[:, 2])),
        "landmarks": np.where(np.arange(len(points)) < 12, np.arange(len(points)), 0),
    }
    table = {name: 3.0 * values for name, values in labels.items()} | {"time": np.round(milliseconds(points))}
    adapter(source).write({(on, name): values for name, values in table.items()})
    mmf.transfer_attributes(source, target)
    for name in labels:
        assert np.isin(adapter(target).read(name, on), table[name]).all(), name
    assert_allclose(adapter(target).read("time", on), milliseconds(places(target)), atol=1)


def test_integers_stay_labels_once_a_gap_has_made_floats_of_them():
    plate = shapes.plane(20)
    plate.vertex_attributes["column"] = 2 * (np.arange(441) % 21)
    with mmf.keeping_attributes(plate):
        finer = (plate + tool(3)).subdivide()
    columns = finer.vertex_attributes["column"]
    assert set(columns[np.isfinite(columns)]) == set(range(0, 41, 2))


def test_a_rise_along_a_shaft_s_long_faces_is_no_jump():
    shaft = trimesh.creation.cylinder(0.2, 3)
    shaft.vertex_attributes["height"] = shaft.vertices[:, 2].copy()
    with mmf.keeping_attributes(shaft):
        finer = shaft.subdivide()
    assert_allclose(finer.vertex_attributes["height"], finer.vertices[:, 2], atol=1e-6)


def test_a_marker_is_copied_and_spoils_no_neighbour():
    ball = trimesh.creation.icosphere(3)
    ball.vertex_attributes["lat"] = np.where(ball.vertices[:, 0] > 0.9, -9999, 100 * ball.vertices[:, 2])
    with mmf.keeping_attributes(ball):
        finer = ball.subdivide()
    values = finer.vertex_attributes["lat"]
    assert (values[finer.vertices[:, 0] > 0.95] == -9999).all()
    assert_allclose(values[values != -9999], 100 * finer.vertices[values != -9999, 2], atol=0.1)
