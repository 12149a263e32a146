"""Meshes that are made from a watched one: by trimesh's methods, by a script, or from a point cloud."""

import gc
import pickle
import weakref

import numpy as np
import pymeshlab as ml
import pytest
import pyvista
import trimesh
from numpy.testing import assert_allclose, assert_array_equal

import mmf_plugin as mmf
from mmf_plugin import hosts
from mmf_plugin.hosts import adapter
from mmf_plugin.hosts.meshlab import script
from tests.chaining.test_chaining import CURVED, assert_exact, assert_on_sphere, sphere, unit, vertices_of
from tests.hosts.test_hosts_corruption import TURN, fields, seen, supply

REMESHINGS = {
    "subdivide": lambda mesh: mesh.subdivide(),
    "twice": lambda mesh: mesh.subdivide(iterations=2),
    "to size": lambda mesh: mesh.subdivide_to_size(0.25),
    "with index": lambda mesh: mesh.subdivide_to_size(0.25, return_index=True)[0],
    "decimate": lambda mesh: mesh.simplify_quadric_decimation(face_count=100),
    "chain": lambda mesh: mesh.simplify_quadric_decimation(face_count=40).copy().subdivide().subdivide(),
}


@pytest.mark.parametrize("case", REMESHINGS)
def test_trimesh_methods_that_remesh(case):
    if case in ("decimate", "chain"):
        pytest.importorskip("fast_simplification")
    mesh = sphere("trimesh")
    with mmf.keeping_attributes(mesh):
        made = REMESHINGS[case](mesh)
    assert len(made.faces) != 320
    assert_allclose(np.linalg.norm(made.vertices, axis=1), 1, atol=CURVED)
    assert_on_sphere(made)
    assert_on_sphere(mesh, tolerance=1e-15)


@pytest.mark.parametrize("host", ["trimesh", "pymeshlab", "pyvista"])
def test_a_derived_mesh_keeps_the_times_and_comments(host):
    ball = trimesh.creation.icosphere(1)
    into = {"trimesh": None, "pymeshlab": ml.MeshSet(), "pyvista": pyvista.PolyData()}[host]
    extras = hosts.Extras(field_data={"times": np.array([0.5, 0.7])}, comments=("patient 17",))
    mesh = hosts.create(ball.vertices, ball.faces, {("vertices", "w_0"): ball.vertices[:, 0]}, extras, into=into)
    with mmf.keeping_attributes(mesh):
        if host == "pymeshlab":
            mesh.generate_splitting_by_connected_components()
        else:
            mesh = mesh.subdivide(1) if host == "pyvista" else mesh.subdivide()
    found = adapter(mesh).extras()
    assert found.field_data["times"].tolist() == [0.5, 0.7]
    assert found.comments == ("patient 17",)


def two_spheres(host):
    ball = trimesh.creation.icosphere(1)
    mesh = hosts.create(np.vstack([ball.vertices, ball.vertices + 3]), np.vstack([ball.faces, ball.faces + 42]), {})
    if host == "pymeshlab":
        mesh = hosts.create(mesh.vertices, mesh.faces, {}, into=ml.MeshSet())
    supply(mesh)
    return mesh


def test_pieces_get_exact_values_in_any_order():
    mesh = two_spheres("trimesh")
    halves = [np.arange(80, 160), np.arange(80)]
    with mmf.keeping_attributes(mesh):
        made = [*mesh.split(), *mesh.submesh(halves), mesh.submesh(halves, append=True), *mesh.submesh([[3], [3, 9]])]
    assert len(made) == 7
    for piece in made:
        assert_exact(piece)


def test_layers_split_into_components_get_exact_values():
    ms = two_spheres("pymeshlab")
    with mmf.keeping_attributes(ms):
        ms.generate_splitting_by_connected_components(delete_source_mesh=True)
    assert ms.mesh_number() == 2
    for layer in (1, 2):
        ms.set_current_mesh(layer)
        assert_exact(ms)


def test_a_copy_or_a_scene_that_is_turned_in_the_block_takes_its_vectors_along():
    mesh = sphere("trimesh")
    scene = trimesh.Scene()
    scene.add_geometry(mesh, transform=TURN)
    with mmf.keeping_attributes(mesh):
        turned = [mesh.copy().apply_transform(TURN), scene.to_mesh()]
    for each in turned:
        assert_on_sphere(each, TURN[:3, :3], tolerance=1e-12)


def test_a_block_keeps_no_mesh_alive_and_leaves_nothing_patched():
    mesh, before = seen("trimesh"), dict(vars(trimesh.Trimesh))
    with mmf.keeping_attributes(mesh):
        assert_exact(pickle.loads(pickle.dumps(mesh)))
        piece = weakref.ref(mesh.submesh([np.arange(9)], append=True))
        gc.collect()
        assert piece() is None
        assert not seen("trimesh").subdivide_loop(1).vertex_attributes, "another mesh is not watched"
    assert before.items() <= vars(trimesh.Trimesh).items()


def recorded(tmp_path, *steps):
    recorder = ml.MeshSet()
    recorder.create_cube()
    recorder.create_sphere()
    recorder.clear_filter_script()
    for name, parameters in steps:
        recorder.apply_filter(name, **parameters)
    recorder.save_filter_script(str(tmp_path / "steps.mlx"))
    return recorder


def test_each_step_of_a_script_is_known_by_its_method(tmp_path):
    steps = [(name, {}) for name in ml.filter_list() if name.startswith("create_") and "grammar" not in name]
    steps = [step for step in steps if not step[0].endswith(("surface", "terrain"))]  # which are slow
    steps += [
        ("generate_boolean_xor", {"first_mesh": 1, "second_mesh": 0}),
        ("meshing_merge_close_vertices", {}),
        ("compute_matrix_from_rotation", {"alllayers": True}),
        ("generate_by_merging_visible_meshes", {"mergevisible": False}),
    ]
    calls = [script.as_call(step) for step in script.steps_of(recorded(tmp_path, *steps))]
    assert [name for name, _ in calls] == [name for name, _ in steps]
    assert all(given.items() <= keywords.items() for (_, given), (_, keywords) in zip(steps, calls, strict=True))


def test_a_mesh_that_a_script_creates_inherits_nothing(tmp_path):
    recorded(tmp_path, ("create_cube", {}))
    ms = sphere()
    ms.load_filter_script(str(tmp_path / "steps.mlx"))
    with mmf.keeping_attributes(ms):
        ms.apply_filter_script()
    assert (ms.current_mesh().face_number(), adapter(ms).attribute_keys()) == (12, [])


def test_a_script_saved_after_a_block_holds_the_user_s_steps_and_replays(tmp_path):
    mmf.register()
    ms = sphere()
    ms.clear_filter_script()
    with mmf.keeping_attributes(ms, project=False):
        ms.meshing_surface_subdivision_loop(iterations=1)
        ms.set_matrix(transformmatrix=TURN)
        ms.set_color_per_vertex(color1=ml.Color(9, 8, 7))
        ms.compute_matrix_from_rotation(rotaxis="custom axis", customaxis=np.array([1.0, 2, 3]), angle=20)
    ms.save_filter_script(str(tmp_path / "steps.mlx"))
    assert (tmp_path / "steps.mlx").read_text().count("<filter ") == 4
    plain = hosts.create(*adapter(sphere()).geometry(), {}, into=ml.MeshSet())
    plain.load_filter_script(str(tmp_path / "steps.mlx"))
    plain.apply_filter_script()
    assert_allclose(vertices_of(plain), vertices_of(ms), atol=1e-5)


def test_saving_a_script_names_the_filters_that_it_leaves_out(tmp_path):
    mmf.register()
    ms, path = sphere(), str(tmp_path / "steps.mlx")
    ms.compute_covariant_div_curl(field="wind")
    mmf.compute_local_frames(ms)
    with pytest.warns(mmf.MeshWarning, match="leaves out 'Covariant div/curl', 'Compute LOCAL frames'"):
        ms.save_filter_script(path)
    ms.clear_filter_script()
    ms.save_filter_script(path)


def cloud(points):
    ms = ml.MeshSet()
    ms.add_mesh(ml.Mesh(vertex_matrix=points, v_normals_matrix=points))
    values = fields(points, np.empty((0, 3), int))
    region = np.where(points[:, 2] > 0, 7.0, 2.0)
    adapter(ms).write({key: values[key] for key in values if key[0] == "vertices"} | {("vertices", "region"): region})
    return ms


def random_sphere(count):
    return unit(np.random.default_rng(count).normal(size=(count, 3)))


@pytest.mark.parametrize(
    ("name", "parameters"),
    [
        ("generate_surface_reconstruction_screened_poisson", {"depth": 4, "threads": 1}),
        ("generate_surface_reconstruction_ball_pivoting", {}),
        ("generate_convex_hull", {}),
    ],
)
def test_a_cloud_s_attributes_survive_reconstruction_and_later_remeshing(name, parameters):
    ms = cloud(np.array(trimesh.creation.icosphere(3).vertices))
    with mmf.keeping_attributes(ms):
        ms.apply_filter(name, **parameters)
        for tolerance in (2e-3, 2e-2):
            host = adapter(ms)
            assert ms.current_mesh().face_number() > 1000
            assert_allclose(
                host.read("wind", "vertices"), np.cross([1, 2, 4], unit(vertices_of(ms))), atol=4 * tolerance
            )
            assert set(host.read("region", "vertices")) == {2, 7}
            ms.meshing_surface_subdivision_midpoint(iterations=1)


def test_transfer_from_a_random_cloud_converges_at_high_order():
    errors = []
    for count in (1000, 16000):
        target = trimesh.creation.icosphere(2).apply_scale(1.001)
        mmf.transfer_attributes(cloud(random_sphere(count)), target, project=True)
        assert_allclose(np.linalg.norm(target.vertices, axis=1), 1, atol=1e-3)
        exact = fields(unit(target.vertices), target.faces[:0])["vertices", "heat"]
        errors.append(np.sqrt(np.mean((target.vertex_attributes["heat"] - exact) ** 2)))
    assert np.log(errors[0] / errors[1]) / np.log(4) > 3.5, errors


def test_noise_in_a_cloud_is_not_amplified_and_its_gaps_stay_empty():
    points = random_sphere(3000)
    points = points[points[:, 2] < 0.5]
    ms, target = cloud(points), trimesh.creation.icosphere(3)
    adapter(ms).write({("vertices", "noise"): np.random.default_rng(1).normal(size=len(points))})
    mmf.transfer_attributes(ms, target)
    noise, z = target.vertex_attributes["noise"], target.vertices[:, 2]
    assert np.std(noise[z < 0.5]) < 1
    assert np.isnan(noise[z > 0.75]).all()


def test_the_two_sides_of_a_thin_wall_are_not_blended():
    inner, outer = random_sphere(2000), 1.08 * random_sphere(2001)
    ms, target = cloud(np.vstack([inner, outer])), trimesh.Trimesh(inner[:300] * (1 + 1e-6), [[0, 1, 2]], process=False)
    adapter(ms).write({("vertices", "side"): np.repeat([0.5, 1.5], [2000, 2001])})
    mmf.transfer_attributes(ms, target, names=["side"])
    assert_array_equal(np.median(target.vertex_attributes["side"]), 0.5)


def test_lines_and_phases_in_a_cloud_are_not_blended_across_their_jumps():
    points, target = random_sphere(4000), trimesh.creation.icosphere(2)
    ms, signs = cloud(points), np.random.default_rng(0).choice([-1, 1], (4000, 1))
    adapter(ms).write(
        {("vertices", "line"): signs * (points + 2), ("vertices", "phase"): (5 * points[:, 0] + 1) % (2 * np.pi)}
    )
    mmf.transfer_attributes(ms, target, names=["line", "phase"])
    assert_allclose(np.abs(target.vertex_attributes["line"]), target.vertices + 2, atol=1e-3)
    error = np.angle(np.exp(1j * (target.vertex_attributes["phase"] - 5 * target.vertices[:, 0] - 1)))
    assert np.abs(error).max() < 5 * 0.1, "the phase changes by no more than this between neighbouring points"
