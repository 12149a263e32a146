"""`keeping_attributes` against each kind of edit that the hosts offer."""

import re
import warnings
from contextlib import nullcontext

import numpy as np
import pymeshlab as ml
import pytest
import trimesh
from numpy.testing import assert_allclose, assert_array_equal

import mmf_plugin as mmf
from mmf_plugin.hosts import adapter
from tests.hosts.test_hosts_corruption import (
    DELETE,
    ISOTROPIC,
    KEYS,
    PYMESHLAB,
    QUADRIC,
    ROTATE,
    SMOOTH,
    TRIMESH,
    TURN,
    fields,
    seen,
    subdivide_in_place,
)

REMESHINGS = ["isotropic", "midpoint", "quadric", "quadric in place", "clustering"]
CLEANUPS = ["duplicates", "unreferenced", "delete", "remove fins", "split pinches", "invert"]
SPLIT_FINS = ("fin", [("meshing_repair_non_manifold_edges", {"method": 1})])
ROTATION = trimesh.transformations.rotation_matrix(np.radians(30), [1, 0, 0])[:3, :3]
CURVED = 2e-3
"""Resampling error allowed on the sphere of 162 vertices, whose flat faces miss by 0.017 or more."""


def attributes(mesh):
    return {(on, name): np.array(adapter(mesh).read(name, on)) for on, name in KEYS}


def vertices_of(mesh):
    return np.array(adapter(mesh).geometry()[0])


def run(ms, steps, **options):
    with mmf.keeping_attributes(ms, **options):
        for name, parameters in steps:
            ms.apply_filter(name, **parameters)


def unit(points):
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def exact_on_sphere(mesh, turn=None):
    """The fields at the nearest points of the unit sphere, carried along by a rotation."""
    turn = np.eye(3) if turn is None else turn
    vertices, faces = adapter(mesh).geometry()
    expected = {}
    for on, points in (("vertices", vertices), ("faces", vertices[faces].mean(axis=1))):
        values = fields(unit(points) @ turn, faces[:0])
        expected[on, "heat"], expected[on, "wind"] = (
            values["vertices", "heat"],
            values["vertices", "wind"] @ turn.T,
        )
    return expected


def sphere(host="pymeshlab", defect=None):
    """A sphere whose face values belong to the centres of the curved faces."""
    mesh = seen(host, defect)
    adapter(mesh).write(exact_on_sphere(mesh))
    return mesh


def assert_on_sphere(mesh, turn=None, tolerance=CURVED):
    for key, expected in exact_on_sphere(mesh, turn).items():
        assert_allclose(attributes(mesh)[key], expected, atol=tolerance * np.abs(expected).max(), err_msg=str(key))


def assert_exact(mesh):
    for key, expected in fields(*adapter(mesh).geometry()).items():
        assert_allclose(attributes(mesh)[key], expected, atol=1e-14, rtol=0, err_msg=str(key))


def test_a_rotation_field_survives_isotropic_remeshing():
    source = trimesh.creation.icosphere(3)
    ms = ml.MeshSet()
    ms.add_mesh(ml.Mesh(source.vertices, source.faces))
    ms.current_mesh().add_vertex_custom_point_attribute(np.cross([0, 0, 1], source.vertices), "wind")
    with mmf.keeping_attributes(ms):
        ms.meshing_isotropic_explicit_remeshing(targetlen=ml.PercentageValue(2))
    vertices = vertices_of(ms)
    assert len(vertices) > 2 * 642
    assert_allclose(np.linalg.norm(vertices, axis=1), 1, atol=1e-4, rtol=0)
    assert_allclose(mmf.covariant_div_curl(ms, "wind").curl.vertices, 2 * vertices[:, 2], atol=2e-3, rtol=0)


@pytest.mark.parametrize("case", REMESHINGS)
def test_remeshing_resamples_and_projects(case):
    ms = sphere()
    held = ms.current_mesh()
    run(ms, PYMESHLAB[case][1])
    assert (ms.current_mesh_id(), ms.mesh_number()) == (0, 1)
    assert held.face_number() != 320
    assert_allclose(np.linalg.norm(held.vertex_matrix(), axis=1), 1, atol=CURVED)
    assert_on_sphere(ms)


def test_without_projection_the_vertices_are_the_hosts():
    ms, plain = sphere(), sphere()
    run(ms, PYMESHLAB["midpoint"][1], project=False)
    plain.meshing_surface_subdivision_midpoint(iterations=1)
    assert_array_equal(vertices_of(ms), vertices_of(plain))
    assert_on_sphere(ms)


@pytest.mark.parametrize(("defect", "steps"), [*(PYMESHLAB[case][:2] for case in CLEANUPS), SPLIT_FINS])
def test_cleanup_keeps_values_exactly(defect, steps):
    ms = seen("pymeshlab", defect)
    run(ms, steps)
    assert_exact(ms)


def test_merging_close_vertices_keeps_every_face_value():
    defect, steps, _ = PYMESHLAB["merge close"]
    ms = seen("pymeshlab", defect)
    before = attributes(ms)
    run(ms, steps)
    assert ms.current_mesh().vertex_number() == 162
    assert_array_equal(attributes(ms)["faces", "wind"], before["faces", "wind"])


def test_the_two_sides_of_a_seam_keep_their_own_values():
    ms = seen("pymeshlab", "soup")
    adapter(ms).write({("vertices", "face"): np.arange(960) // 3, ("faces", "face"): np.arange(320)})
    run(ms, [*DELETE, ("meshing_remove_unreferenced_vertices", {})])
    host = adapter(ms)
    assert_array_equal(host.read("face", "vertices")[host.geometry()[1]].T, [host.read("face", "faces")] * 3)


def holed():
    """A sphere without its cap."""
    ms = sphere()
    run(
        ms,
        [
            (DELETE[0][0], {"condselect": "z0+z1+z2>2.5"}),
            DELETE[1],
            ("meshing_remove_unreferenced_vertices", {}),
        ],
    )
    return ms


@pytest.mark.parametrize("refine", [False, True])
def test_filled_holes_get_nan(refine):
    ms = holed()
    before = attributes(ms)
    run(ms, [("meshing_close_holes", {"maxholesize": 99, "refinehole": refine})])
    for key, values in attributes(ms).items():
        assert_array_equal(values[: len(before[key])], before[key])
        assert np.isnan(values[len(before[key]) :]).all()
        assert (len(values) > len(before[key])) == (refine or key[0] == "faces")


def test_a_filled_hole_stays_filled_and_empty_through_remeshing():
    ms = holed()
    run(ms, [("meshing_close_holes", {"maxholesize": 99, "refinehole": False}), ISOTROPIC, ISOTROPIC])
    vertices, heat = vertices_of(ms), attributes(ms)["vertices", "heat"]
    in_hole = (np.hypot(vertices[:, 0], vertices[:, 1]) < 0.35) & (vertices[:, 2] > 0)
    assert in_hole.sum() > 3
    assert np.isnan(heat[in_hole]).all()
    below = vertices[:, 2] < 0.7
    assert_allclose(heat[below], exact_on_sphere(ms)["vertices", "heat"][below], atol=3 * CURVED)


def test_smoothing_keeps_the_hosts_positions_and_the_scalars():
    ms, plain = sphere(), sphere()
    before = attributes(ms)
    run(ms, [SMOOTH])
    plain.apply_filter(SMOOTH[0])
    assert_array_equal(vertices_of(ms), vertices_of(plain))
    assert all(np.array_equal(attributes(ms)[key], before[key]) for key in KEYS[::2])


def test_remeshing_after_smoothing_does_not_undo_it():
    ms = sphere()
    with mmf.keeping_attributes(ms):
        ms.apply_filter(ISOTROPIC[0], **ISOTROPIC[1])
        ms.apply_coord_laplacian_smoothing(stepsmoothnum=10)
        radius = np.linalg.norm(vertices_of(ms), axis=1).mean()
        ms.meshing_surface_subdivision_midpoint(iterations=1)
    assert radius < 0.95
    assert np.linalg.norm(vertices_of(ms), axis=1).mean() == pytest.approx(radius, abs=1e-3)


@pytest.mark.parametrize(
    ("steps", "linear"),
    [
        ([ROTATE], ROTATION),
        ([(ROTATE[0], {"angle": 30, "freeze": False})], np.eye(3)),
        ([(ROTATE[0], {"angle": 30, "freeze": False}), ("apply_matrix_freeze", {})], ROTATION),
        ([("apply_matrix_flip_or_swap_axis", {"flipx": True})], np.diag([-1, 1, 1])),
        (
            [("compute_coord_by_function", {"x": "5-y", "y": "x", "z": "z"})],
            [[0, -1, 0], [1, 0, 0], [0, 0, 1]],
        ),
        (PYMESHLAB["scale"][1], np.eye(3)),
    ],
    ids=["rotate", "unfrozen", "frozen later", "mirror", "by function", "scale"],
)
def test_vectors_turn_with_a_transform(steps, linear):
    ms = sphere()
    before = attributes(ms)
    run(ms, steps)
    for key, values in before.items():
        assert_allclose(attributes(ms)[key], values if values.ndim == 1 else values @ np.transpose(linear), atol=1e-6)


def test_tangent_vectors_stay_tangent_under_a_stretch():
    mesh = sphere("trimesh")
    lengths = np.linalg.norm(mesh.vertex_attributes["wind"], axis=1)
    with mmf.keeping_attributes(mesh):
        mesh.apply_scale([1, 2, 3])
    wind = mesh.vertex_attributes["wind"]
    assert_allclose((wind * mesh.vertices / [1, 4, 9]).sum(axis=1), 0, atol=1e-12)
    assert_allclose(np.linalg.norm(wind, axis=1), lengths)


def test_vectors_on_a_flat_mesh_turn_in_all_three_dimensions():
    mesh = trimesh.Trimesh([[0, 0, 0], [1, 0, 0], [0, 1, 0]], [[0, 1, 2]])
    mesh.vertex_attributes["axes"] = np.eye(3)
    with mmf.keeping_attributes(mesh):
        mesh.apply_transform(TURN)
    assert_allclose(mesh.vertex_attributes["axes"], TURN[:3, :3].T, atol=1e-14)


def test_a_long_chain_is_resampled_from_the_original_only():
    ms, once = sphere(), sphere()
    run(ms, [ISOTROPIC, (QUADRIC[0], {**QUADRIC[1], "targetfacenum": 30}), ROTATE, *PYMESHLAB["midpoint"][1] * 2])
    assert_allclose(np.linalg.norm(vertices_of(ms), axis=1), 1, atol=CURVED)
    assert_on_sphere(ms, ROTATION)
    run(once, [ROTATE])
    direct = trimesh.Trimesh(*adapter(ms).geometry(), process=False)
    mmf.transfer_attributes(once, direct)
    assert_allclose(attributes(ms)["vertices", "wind"], direct.vertex_attributes["wind"], atol=1e-5)


def test_attributes_are_right_inside_the_block_and_new_ones_are_kept():
    ms = sphere()
    with mmf.keeping_attributes(ms):
        ms.apply_filter(ISOTROPIC[0], **ISOTROPIC[1])
        assert_on_sphere(ms)
        ms.compute_new_custom_scalar_attribute_per_vertex(name="Late", expr="x*y")
        ms.compute_scalar_by_function_per_vertex(q="z*z")
        ms.meshing_surface_subdivision_midpoint(iterations=1)
    x, y, z = vertices_of(ms).T
    assert_allclose(adapter(ms).read("Late", "vertices"), x * y, atol=CURVED)
    assert_allclose(ms.current_mesh().vertex_scalar_array(), z * z, atol=CURVED)
    assert_on_sphere(ms)


@pytest.mark.parametrize("host", ["pymeshlab", "trimesh"])
def test_an_exception_leaves_the_attributes_right(host):
    mesh = sphere(host)

    def fail():
        with mmf.keeping_attributes(mesh):
            subdivide_in_place(mesh) if host == "trimesh" else mesh.meshing_surface_subdivision_midpoint(iterations=1)
            raise KeyError("mine")

    with pytest.raises(KeyError, match="mine"):
        fail()
    assert_on_sphere(mesh)


def test_a_failing_filter_does_not_end_the_block():
    ms = sphere()
    with mmf.keeping_attributes(ms):
        with pytest.raises(ml.PyMeshLabException):
            ms.apply_filter("no_such_filter")
        ms.meshing_surface_subdivision_midpoint(iterations=1)
    assert_on_sphere(ms)


def test_an_inner_block_sets_the_options_for_a_while():
    ms = sphere()
    with mmf.keeping_attributes(ms):
        run(ms, PYMESHLAB["midpoint"][1], project=False)
        assert np.linalg.norm(vertices_of(ms)[162:], axis=1).max() < 0.995
        ms.meshing_surface_subdivision_midpoint(iterations=1)
    assert_allclose(np.linalg.norm(vertices_of(ms)[642:], axis=1), 1, atol=CURVED)


def test_a_filter_script_is_followed_step_by_step(tmp_path):
    recorder, ms = sphere(), sphere()
    recorder.clear_filter_script()
    recorder.meshing_surface_subdivision_midpoint(iterations=1)
    recorder.apply_filter(ROTATE[0], **ROTATE[1])
    recorder.save_filter_script(str(tmp_path / "steps.mlx"))
    ms.load_filter_script(str(tmp_path / "steps.mlx"))
    with mmf.keeping_attributes(ms):
        ms.apply_filter_script()
    assert_on_sphere(ms, ROTATION)
    ms.save_filter_script(str(tmp_path / "again.mlx"))
    assert (tmp_path / "again.mlx").read_text().count("<filter ") == 2


@pytest.mark.parametrize(
    "steps",
    [
        [("generate_copy_of_current_mesh", {})],
        [DELETE[0], ("generate_from_selected_faces", {"deleteoriginal": True})],
        [("generate_splitting_by_connected_components", {})],
        [("generate_by_merging_visible_meshes", {})],
    ],
    ids=["copy", "selection", "components", "flatten"],
)
def test_new_layers_inherit_exactly(steps):
    ms = seen("pymeshlab")
    run(ms, steps)
    assert ms.current_mesh_id() > 0
    for mesh_id in [mesh.id() for mesh in ms]:
        ms.set_current_mesh(mesh_id)
        assert_exact(ms)


def test_flattening_applies_each_matrix_and_gives_nan_to_layers_without_data():
    ms = sphere()
    before = attributes(ms)
    with mmf.keeping_attributes(ms):
        ms.compute_matrix_from_rotation(angle=30, freeze=False)
        ms.create_cube(size=5)
        assert adapter(ms).names("vertices") == []
        ms.generate_by_merging_visible_meshes()
    for key in KEYS[1::2]:
        assert_allclose(attributes(ms)[key][: len(before[key])], before[key] @ ROTATION.T, atol=1e-6)
        assert np.isnan(attributes(ms)[key][len(before[key]) :]).all()


def test_what_a_filter_stores_on_a_new_layer_is_left_alone():
    ms = sphere()
    ms.create_cube(size=3)
    ms.set_current_mesh(0)
    ms.compute_scalar_by_function_per_vertex(q="-7.5")
    run(ms, [("get_hausdorff_distance", {"sampledmesh": 0, "targetmesh": 1, "savesample": True})])
    assert ms.mesh(2).vertex_scalar_array().min() >= 0.5


def test_samples_inherit_at_high_order():
    ms = sphere()
    run(ms, [("generate_sampling_montecarlo", {"samplenum": 50})])
    expected = np.cross([1, 2, 4], unit(vertices_of(ms)))
    assert_allclose(adapter(ms).read("wind", "vertices"), expected, atol=5 * CURVED)


def test_labels_are_never_blended_and_nan_does_not_spread():
    ms = sphere()
    z = vertices_of(ms)[:, 2]
    centres = exact_on_sphere(ms)["faces", "heat"]
    adapter(ms).write(
        {
            ("vertices", "region"): np.where(z > 0.1, 7, 2),
            ("faces", "region"): np.where(centres > 1, 7, 2),
            ("vertices", "gappy"): np.where(np.arange(162) == 5, np.nan, z),
        }
    )
    gap = vertices_of(ms)[5]
    run(ms, [ISOTROPIC, *PYMESHLAB["midpoint"][1]])
    host, vertices = adapter(ms), vertices_of(ms)
    assert set(host.read("region", "vertices")) == set(host.read("region", "faces")) == {2, 7}
    clear = np.abs(vertices[:, 2] - 0.1) > 0.2
    assert_array_equal(host.read("region", "vertices")[clear], np.where(vertices[clear, 2] > 0.1, 7, 2))
    gappy = host.read("gappy", "vertices")
    assert 0 < np.isnan(gappy).mean() < 1.5 / 162
    assert np.linalg.norm(vertices[np.isnan(gappy)] - gap, axis=1).max() < 0.2
    assert np.nanmax(np.abs(gappy - vertices[:, 2])) < 2 * CURVED


def test_an_attribute_corrupted_before_the_block_stays_refused():
    ms = sphere(defect="hole")
    ms.meshing_close_holes()
    with pytest.warns(mmf.MeshWarning, match="corrupted earlier"):
        run(ms, [ISOTROPIC])
    assert np.isfinite(adapter(ms).read("wind", "vertices")).all()
    with pytest.raises(mmf.FieldError, match="keeping_attributes"):
        adapter(ms).read("wind", "faces")


@pytest.mark.parametrize("case", ["merge", "unmerge", "unreferenced", "delete", "invert", "assign shuffled"])
def test_trimesh_cleanup_keeps_values_exactly(case):
    defect, edit, _ = TRIMESH[case]
    mesh = seen("trimesh", defect)
    with mmf.keeping_attributes(mesh):
        edit(mesh)
    assert_exact(mesh)
    assert "apply_transform" not in vars(mesh)


def test_trimesh_filled_holes_get_nan():
    defect, fill, _ = TRIMESH["fill holes"]
    mesh = seen("trimesh", defect)
    mesh.face_attributes["region"] = np.full(319, 3)
    with mmf.keeping_attributes(mesh):
        fill(mesh)
    assert_array_equal(mesh.face_attributes["region"], [3] * 319 + [np.nan])


def test_trimesh_edits_in_a_row():
    mesh = sphere("trimesh", "soup")
    with mmf.keeping_attributes(mesh):
        mesh.merge_vertices()
        mesh.apply_transform(TURN)
        subdivide_in_place(mesh)
    assert_allclose(np.linalg.norm(mesh.vertices, axis=1), 1, atol=CURVED)
    assert_on_sphere(mesh, TURN[:3, :3])


def test_values_given_to_a_trimesh_inside_the_block_are_left_alone():
    mesh = sphere("trimesh")
    with mmf.keeping_attributes(mesh):
        subdivide_in_place(mesh)
        mesh.vertex_attributes["heat"] = np.linspace(0, 1, 642)
        del mesh.face_attributes["heat"]
    assert_array_equal(mesh.vertex_attributes["heat"], np.linspace(0, 1, 642))
    assert list(mesh.face_attributes) == ["wind"]


def test_colours_do_not_turn_and_whole_number_vectors_do():
    mesh = trimesh.creation.icosphere(1)
    colours = {"RGB": np.abs(mesh.vertices), "paint": (200 * np.abs(mesh.vertices)).astype(np.uint8)}
    adapter(mesh).write({("vertices", name): values for name, values in colours.items()})
    mesh.vertex_attributes["east"] = np.tile([2, 0, 0], (42, 1))
    with mmf.keeping_attributes(mesh):
        mesh.apply_transform(TURN)
    assert_allclose(mesh.vertex_attributes["east"], np.tile(2 * TURN[:3, 0], (42, 1)), atol=1e-14)
    mesh.apply_transform(TURN)
    for name, values in colours.items():
        assert_array_equal(adapter(mesh).read(name, "vertices"), values)


def reverse_one_face(mesh):
    mesh.faces = np.vstack([mesh.faces[:1, ::-1], mesh.faces[1:]])


SIGN, SIZE = r"reversed.*\('wind_curl'\)", r"size.*\('wind_div', 'wind_curl'\)"
OUTDATING = {
    "invert": ("trimesh", lambda mesh: mesh.invert(), SIGN),
    "scale": ("trimesh", lambda mesh: mesh.apply_scale(1000), SIZE),
    "shift": ("trimesh", lambda mesh: mesh.apply_translation([1, 2, 3]), None),
    "one face": ("trimesh", reverse_one_face, None),
    "invert layer": ("pymeshlab", lambda ms: ms.meshing_invert_face_orientation(), SIGN),
    "scale layer": ("pymeshlab", lambda ms: ms.compute_matrix_from_scaling_or_normalization(axisx=2), SIZE),
}


@pytest.mark.parametrize("inside", [True, False], ids=["in the block", "on saving"])
@pytest.mark.parametrize(("host", "edit", "message"), OUTDATING.values(), ids=OUTDATING)
def test_results_that_an_edit_makes_wrong_are_named_once(host, edit, message, inside, tmp_path):
    mesh = sphere(host)
    adapter(mesh).write({("vertices", "inlet_speed"): np.linspace(0, 1, 162)})
    mmf.covariant_div_curl(mesh, "wind")
    with warnings.catch_warnings(record=True, action="always") as caught:
        with mmf.keeping_attributes(mesh) if inside else nullcontext():
            edit(mesh)
        assert len(caught) == bool(message and inside)
        mmf.save(mesh, tmp_path / "mesh.ply")
    assert [bool(re.search(message, str(warning.message))) for warning in caught] == [True] * bool(message)


def test_running_the_filter_again_after_scaling_gives_no_warning(tmp_path):
    mesh = sphere("trimesh")
    curl = mmf.covariant_div_curl(mesh, "wind").curl.vertices
    mesh.apply_scale(2)
    mmf.covariant_div_curl(mesh, "wind")
    mmf.save(mesh, tmp_path / "mesh.ply")
    assert_allclose(mmf.load(tmp_path / "mesh.ply").vertex_attributes["wind_curl"], curl / 2, atol=1e-9)


def test_a_tensor_in_nine_columns_turns():
    mesh = trimesh.creation.icosphere(1)
    others = np.random.default_rng(0).random((42, 9))
    mesh.vertex_attributes.update(stress=np.einsum("ni,nj->nij", *[mesh.vertices] * 2).reshape(-1, 9), others=others)
    with mmf.keeping_attributes(mesh):
        mesh.apply_transform(TURN)
    expected = np.einsum("ni,nj->nij", *[mesh.vertices] * 2).reshape(-1, 9)
    assert_allclose(mesh.vertex_attributes["stress"], expected, atol=1e-14)
    assert_array_equal(mesh.vertex_attributes["others"], others)


@pytest.mark.parametrize("on", ["vertices", "faces"])
def test_a_phase_is_not_blended_across_its_wrap(on):
    def angle(mesh):
        return (mesh.vertices if on == "vertices" else unit(mesh.triangles_center)) @ [7, 2, 1]

    source, target = trimesh.creation.icosphere(3), trimesh.creation.icosphere(4).apply_transform(TURN)
    adapter(source).write({(on, "phase"): angle(source) % (2 * np.pi)})
    mmf.transfer_attributes(source, target)
    errors = np.abs(np.angle(np.exp(1j * (adapter(target).read("phase", on) - angle(target)))))
    assert errors.max() < np.linalg.norm([7, 2, 1]) * source.edges_unique_length.max() * 0.6


def test_rounding_round_a_local_flow_does_not_make_it_a_line_field():
    def flow(points):
        return np.cross([0, 0, 1], points) * np.maximum(points[:, 2:], 0) ** 6

    source, target = trimesh.creation.icosphere(3), trimesh.creation.icosphere(3).apply_transform(TURN)
    source.vertex_attributes["flow"] = flow(source.vertices) + np.random.default_rng(0).normal(0, 1e-12, (642, 1))
    mmf.transfer_attributes(source, target)
    assert_allclose(target.vertex_attributes["flow"], flow(target.vertices), atol=2e-3)
