"""Imperfect meshes give the sound mesh's answer, in the caller's numbering, with a warning."""

import warnings
from contextlib import nullcontext

import numpy as np
import pytest
import trimesh

import mmf_plugin as mmf
from mmf_plugin.command.report import describe
from tests.shapes import (
    U,
    ellipsoid,
    hull_of,
    mesh_of,
    mixed_field,
    mixed_on_sphere,
    plane,
    rms,
    rotation,
    sphere,
    square,
    tube,
    unit,
)

hhd = mmf.helmholtz_hodge_decomposition


def shear(mesh):
    return np.outer(-3 * mesh.vertices[:, 1], [1, 0, 0])


def quietly(function, *args, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mmf.MeshWarning)
        return function(*args, **options)


def test_curl_follows_the_winding_of_the_majority():
    mesh = square()
    np.testing.assert_allclose(mmf.covariant_div_curl(mesh, shear(mesh)).curl.vertices, 3)
    np.testing.assert_allclose(
        mmf.covariant_div_curl(mesh_of(mesh.vertices, mesh.faces[:, ::-1]), shear(mesh)).curl.faces, -3
    )
    for face in range(4):
        mixed = square()
        mixed.faces[face] = mixed.faces[face, ::-1]
        with pytest.warns(mmf.MeshWarning, match=f"Turned face {face} ") as caught:
            result = mmf.covariant_div_curl(mixed, shear(mesh))
        assert [warning.filename for warning in caught] == [__file__]
        np.testing.assert_allclose(result.curl.faces, 3)
        np.testing.assert_allclose(result.surface.position.at(face, np.eye(3)), mixed.triangles[face], atol=1e-14)


def test_inward_winding_is_followed_with_a_warning():
    mesh = sphere(3)
    with pytest.warns(mmf.MeshWarning, match="inward"):
        result = mmf.covariant_div_curl(mesh_of(mesh.vertices, mesh.faces[:, ::-1]), rotation(mesh.vertices))
    np.testing.assert_allclose(result.curl.vertices, -2 * mesh.vertices[:, 2], atol=1e-3)


def test_a_face_with_no_area():
    vertices = [(0, 0, 0), (2, 0, 0), (1, 1, 0), (1, 0, 0), (1, -1, 0)]
    mesh = mesh_of(vertices, [(0, 3, 2), (3, 1, 2), (0, 1, 3), (0, 4, 1)])
    with pytest.warns(mmf.MeshWarning, match="face 2 with no area") as caught:
        result = mmf.covariant_div_curl(mesh, mesh.vertices)
    assert len(caught) == 1
    np.testing.assert_allclose(result.div.vertices, 2)
    np.testing.assert_allclose(result.div.faces, 2)
    np.testing.assert_allclose(result.surface.position.faces, mesh.triangles_center, atol=1e-14)
    np.testing.assert_allclose(
        result.surface.position.at(*result.surface.locate([[1.2, -0.3, 1]])), [[1.2, -0.3, 0]], atol=1e-12
    )
    assert "1 boundary loop" in describe(mesh)


def soup(mesh, jitter=0.0):
    corners = mesh.triangles.reshape(-1, 3)
    shift = jitter * np.random.default_rng(0).uniform(-1, 1, corners.shape)
    return mesh_of(corners + shift, np.arange(len(corners)).reshape(-1, 3))


@pytest.mark.parametrize("jitter", [0, 1e-6])
@pytest.mark.parametrize("scale", [1e-8, 1, 1e6])
def test_a_soup_is_welded(jitter, scale):
    mesh = ellipsoid(2)
    field, broken = mixed_field(mesh.vertices), soup(mesh, jitter)
    with pytest.warns(mmf.MeshWarning, match="Welded 960 vertices") if jitter else nullcontext():
        found = hhd(mesh_of(broken.vertices * scale, broken.faces), field[mesh.faces.ravel()])
    np.testing.assert_allclose(
        found.potential.vertices / scale, hhd(mesh, field).potential.vertices[mesh.faces.ravel()], atol=1e-5
    )


@pytest.mark.parametrize("cells", [(2, 4), (3, 5), (2, 13)])
def test_t_junctions_are_stitched(cells):
    mesh = trimesh.util.concatenate(plane(cells[0]), plane(cells[1]).apply_translation([1, 0, 0]))
    assert "Stitched T-junctions" in describe(mesh)
    assert "1 component, 1 boundary loop, genus 0" in describe(mesh)
    parts = quietly(hhd, mesh, np.tile([1.0, 2.0, 0.0], (len(mesh.faces), 1)), boundary="tangential")
    np.testing.assert_allclose(parts.potential.vertices, mesh.vertices @ [1, 2, 0] - 2, atol=1e-9)
    np.testing.assert_allclose(parts.potential.faces, mesh.triangles_center @ [1, 2, 0] - 2, atol=1e-9)


@pytest.mark.parametrize("cells", [(2, 4), (3, 5), (2, 13)])
def test_points_beside_a_stitched_seam_are_found_in_the_callers_faces(cells):
    mesh = trimesh.util.concatenate(plane(cells[0]), plane(cells[1]).apply_translation([1, 0, 0]))
    points = np.random.default_rng(0).uniform([0.5, 0, 0], [1.5, 1, 0], (500, 3))
    faces, barycentric = quietly(mmf.Surface, mesh).locate(points)
    np.testing.assert_allclose(np.einsum("nk,nki->ni", barycentric, mesh.triangles[faces]), points, atol=1e-9)


def test_a_single_file_of_values_has_no_slope_across_it():
    globe = mmf.globe_mesh(np.linspace(60, 70, 41), np.linspace(0, 20, 41))
    is_sea = np.zeros((41, 41), bool)
    is_sea[:, :15] = is_sea[20, :35] = is_sea[8:20, 30] = True
    height = globe.vertices[:, 1] + 1e-4 * np.random.default_rng(0).normal(size=41 * 41)
    found = quietly(mmf.covariant_gradient, globe, np.where(is_sea.ravel(), height, np.nan), smoothing=0)
    slopes = np.linalg.norm(found.gradient.vertices, axis=1).reshape(41, 41)
    assert np.isfinite(slopes[:, :15]).all()
    assert np.isnan(slopes[20, 22:28]).all()
    assert np.nanmax(slopes) < 2


def test_welding_can_be_switched_off():
    mesh = soup(sphere(1))
    assert hhd(mesh, rotation(mesh.vertices), weld=False).energy["harmonic"] > 0.9


def test_copies_on_a_crease_keep_their_own_sides_values():
    cube = soup(trimesh.creation.box().subdivide())
    rate = np.repeat(cube.face_normals @ [1.0, 2.0, 4.0], 3)
    field = rate[:, None] * np.cross(np.repeat(cube.face_normals, 3, axis=0), cube.vertices)
    np.testing.assert_allclose(quietly(mmf.covariant_div_curl, cube, field).curl.faces, 2 * rate[::3], atol=1e-10)


def test_close_sheets_are_not_welded():
    assert "2 components" in describe(trimesh.util.concatenate(plane(4), plane(4).apply_translation([0, 0, 1e-3])))


@pytest.mark.parametrize("value", [np.nan, np.inf])
@pytest.mark.parametrize(
    "function", [mmf.covariant_div_curl, mmf.helmholtz_hodge_decomposition, mmf.smooth_field, mmf.critical_points]
)
def test_an_unused_vertex_that_is_nowhere_stops_no_filter(function, value):
    mesh = ellipsoid(2)
    field = np.vstack([mixed_field(mesh.vertices), np.zeros(3)])
    results = []
    for spare in ([value] * 3, mesh.vertices[5]):
        with pytest.warns(mmf.MeshWarning, match="Ignored vertex 162"):
            results.append(str(function(mesh_of(np.vstack([mesh.vertices, spare]), mesh.faces), field)))
    assert results[0] == results[1]


def test_unused_vertices_get_nan_and_change_nothing():
    mesh = ellipsoid(2)
    field, padded = mixed_field(mesh.vertices), mesh_of(np.vstack([[1e9, 0, 0], mesh.vertices]), mesh.faces + 1)
    with pytest.warns(mmf.MeshWarning, match="vertex 0, which no face uses"):
        result = mmf.covariant_div_curl(padded, np.vstack([[np.nan] * 3, field]))
    np.testing.assert_array_equal(result.div.vertices, [np.nan, *mmf.covariant_div_curl(mesh, field).div.vertices])


def test_three_faces_on_an_edge_and_two_on_a_vertex():
    fin = mesh_of([(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, -1, 0), (0, 0, 1)], [(0, 1, 2), (1, 0, 3), (0, 1, 4)])
    bow = mesh_of([(0, 0, 0), (1, 0, 0), (1, 1, 0), (-1, 0, 0), (-1, -1, 0)], [(0, 1, 2), (0, 3, 4)])
    for mesh, message in ((fin, r"non-manifold edge.*\(0, 1\)"), (bow, "non-manifold vertex 0")):
        with pytest.warns(mmf.MeshWarning, match=message):
            np.testing.assert_allclose(mmf.covariant_div_curl(mesh, mesh.vertices).div.vertices, 2)


@pytest.mark.parametrize("boundary", ["dirichlet", "tangential", "normal"])
def test_a_cut_is_not_a_boundary(boundary):
    ball = sphere(3)
    a, b = ball.faces[0, :2]
    finned = mesh_of(
        np.vstack([ball.vertices, 1.1 * ball.vertices[a]]), np.vstack([ball.faces, [a, b, len(ball.vertices)]])
    )
    field = np.tile([1.0, 0, 0], (len(finned.vertices), 1))
    found = quietly(hhd, finned, field, boundary=boundary)
    assert np.abs(found.harmonic.faces[:-1]).max() < 1e-8
    assert sum(found.energy.values()) == pytest.approx(1, abs=1e-10)


@pytest.mark.parametrize("seed", range(40))
def test_damage_that_leaves_the_surface_leaves_the_answer(seed):
    """Duplicates, turned faces, seams, stray vertices, needles and caps, all at once."""
    rng = np.random.default_rng(seed)
    sound = plane(6, 0.2) if seed % 2 else trimesh.creation.box().subdivide()
    vertices, faces = list(np.array(sound.vertices)), sound.faces.tolist()
    for _ in range(rng.integers(1, 8)):
        index, kind, new = rng.integers(len(faces)), rng.integers(6), len(vertices)
        a, b, c = faces[index]
        if kind == 0:
            faces.append([b, c, a] if rng.random() < 0.5 else [b, a, c])
        elif kind == 1:
            faces[index] = [a, c, b]
        elif kind == 2:
            faces.append([a, a, b])
        else:
            vertices.append(vertices[a] + (kind == 5) * rng.uniform(0.2, 0.8) * (vertices[b] - vertices[a]))
            if index >= len(sound.faces) or sum(sorted(face) == sorted([a, b, c]) for face in faces) > 1:
                continue
            faces[index] = [new, b, c]
            faces += [] if kind == 3 else [[a, new, c], [a, b, new]]
    mesh = mesh_of(vertices, faces)
    used, slope = np.unique(faces), np.array([1.0, -2.0, 0.5])
    result = quietly(mmf.covariant_div_curl, mesh, mesh.vertices * [1, 1, seed % 2 == 0])
    np.testing.assert_allclose(result.div.vertices[used], 2, atol=1e-7)
    np.testing.assert_allclose(result.div.faces, 2, atol=1e-7)
    assert result.surface.area == pytest.approx(sound.area)
    parts = quietly(hhd, mesh, np.tile(slope, (len(vertices), 1)), boundary="tangential")
    assert np.ptp((parts.potential.vertices - mesh.vertices @ slope)[used]) < 1e-8


@pytest.mark.parametrize("gap", [1e-2, 1e-4, 1e-5, 1e-7, 1e-9])
def test_nearly_coincident_vertices_cost_no_order(gap):
    points = np.array(sphere(4, 0.2).vertices)
    nudges = 0.07 * gap * unit(np.random.default_rng(0).normal(size=points[::23].shape))
    points = np.vstack([points, unit(points[::23] + nudges)])
    result = quietly(mmf.covariant_div_curl, hull_of(points), mixed_on_sphere(points))
    assert result.summary()["lowered_vertices"] == 0
    assert np.nanmax(np.abs(result.div.vertices - U.laplacian(points, np.ones(3)))) < 2e-3


def test_layers_of_thin_faces_are_kept():
    mesh = plane(12)
    mesh.vertices[:, 1] = np.expm1(12 * mesh.vertices[:, 1]) / np.expm1(12)
    x, y, _ = mesh.vertices.T
    gradient = mmf.covariant_gradient(mesh, 2 * x - y).gradient.vertices
    np.testing.assert_allclose(gradient, np.tile([2, -1, 0], (len(x), 1)), atol=1e-7)


def test_a_linear_field_stays_exact_across_a_crack():
    mesh = plane(5, 0.2)
    soup = mesh.triangles.reshape(-1, 3) + np.random.default_rng(0).uniform(-5e-6, 5e-6, (150, 3)) * [1, 1, 0]
    result = quietly(mmf.covariant_div_curl, mesh_of(soup, np.arange(150).reshape(-1, 3)), soup)
    np.testing.assert_allclose(result.div.vertices, 2, atol=1e-9)


# The later seeds leave faces with next to no area that no flip removes, or that stitching makes.
@pytest.mark.parametrize("seed", [*range(60), 131, 140, 182, 218, 398, 545, 586, 812, 2306])
def test_any_damage_gives_a_consistent_answer_or_one_of_our_errors(seed):
    rng = np.random.default_rng(seed)
    mesh = (sphere(1, 0.2), tube(8, 3), plane(4))[seed % 3]
    vertices, faces = np.array(mesh.vertices), np.array(mesh.faces)
    count = rng.integers(1, 12)
    faces.ravel()[rng.integers(faces.size, size=count)] = rng.integers(len(vertices), size=count)
    moved, onto = rng.integers(len(vertices), size=(2, count))
    vertices[moved] = vertices[onto] + 10.0 ** rng.integers(-16, 1, (count, 1)) * rng.normal(size=(count, 3))
    on = ("vertices", "faces")[seed % 4 // 3]
    field = rng.normal(size=(len(vertices if on == "vertices" else faces), 3))
    try:
        parts = quietly(hhd, mesh_of(vertices, faces), field, on=on, order=int(rng.integers(1, 7)))
    except mmf.MeshError as error:
        assert "cannot be oriented" in str(error)  # noqa: PT017
    else:
        assert sum(parts.energy.values()) == pytest.approx(1, abs=1e-8)
        assert np.isfinite(parts.harmonic.faces[mesh_of(vertices, faces).area_faces > 1e-3]).all()


def results_on(mesh, field):
    local, parts = mmf.covariant_div_curl(mesh, field), hhd(mesh, field)
    return local.div.vertices, local.curl.vertices, parts.potential.vertices, parts.harmonic.vertices


@pytest.mark.parametrize("mesh", [sphere(2), plane(10), trimesh.creation.uv_sphere(count=[12, 12])])
def test_symmetry_leaves_nothing_for_rounding_to_decide(mesh):
    turn = trimesh.transformations.rotation_matrix(1.0, [1, 2, 3])[:3, :3]
    field = mixed_on_sphere(np.array(mesh.vertices) + 0.1)
    here = quietly(mmf.covariant_div_curl, mesh, field).div.vertices
    there = quietly(mmf.covariant_div_curl, mesh_of(1e3 * mesh.vertices @ turn + 7, mesh.faces), 1e3 * field @ turn)
    np.testing.assert_allclose(there.div.vertices, here, atol=1e-9)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.filterwarnings("ignore:.* normal to the surface, and div and curl leave it out")
def test_results_ignore_units_position_and_numbering(seed):
    rng = np.random.default_rng(seed)
    mesh = (ellipsoid(2), tube(24, 8, 0.2))[seed % 2]
    field = mixed_field(mesh.vertices)
    turn, scale, strength = (
        trimesh.transformations.random_rotation_matrix(rng.random(3))[:3, :3],
        *10.0 ** rng.uniform(-9, 9, 2),
    )
    order = rng.permutation(len(mesh.vertices))
    faces = np.array([np.roll(face, rng.integers(3)) for face in rng.permutation(np.argsort(order)[mesh.faces])])
    moved = scale * (mesh.vertices[order] @ turn.T + 1e3 * rng.normal(size=3))
    given = np.asfortranarray(moved), np.asfortranarray(faces.astype(np.int32))
    div, curl, u, h = results_on(mmf.Surface(given), np.asfortranarray(strength * field[order] @ turn.T))
    for found, expected in zip((div * scale, curl * scale, u / scale, h @ turn), results_on(mesh, field), strict=True):
        assert rms(found / strength - expected[order]) < 1e-8


@pytest.mark.parametrize(
    ("vertices", "faces", "message"),
    [
        (np.empty((0, 3)), np.empty((0, 3), int), "empty"),
        (np.eye(3), np.empty((0, 3), int), "empty"),
        ([(0, 0, 0), (1, 0, 0), (0, np.nan, 0)], [(0, 1, 2)], "non-finite coordinates at vertex 2"),
        (np.eye(3), [(0, 1, 2), (0, 1, 3)], "out of range in face 1"),
        (np.eye(3), [(0, 1, -1)], "out of range in face 0"),
        (np.eye(3)[:, :2], [(0, 1, 2)], r"shape \(n, 3\)"),
        (np.eye(4, 3), [(0, 1, 2, 3)], "triangulate"),
        ([(0, 0, 0), (1, 0, 0), (2, 0, 0)], [(0, 1, 2)], "area"),
        (np.zeros((3, 3)), [(0, 1, 2)], "across"),
    ],
)
def test_unusable_meshes_are_refused(vertices, faces, message):
    with pytest.raises(mmf.MeshError, match=message):
        mmf.Surface((vertices, faces))


def test_every_real_mesh_as_it_comes(data):
    paths = [path for path in sorted(data.iterdir()) if path.suffix in (".obj", ".off", ".stl", ".ply", ".vtk", ".vtp")]
    assert len(paths) > 15
    for path in paths:
        mesh = quietly(mmf.load, path)
        field, used = np.sin(3 * mesh.vertices[:, ::-1] / mesh.scale + 1), np.unique(mesh.faces)
        if path.name == "moebius.obj":
            with pytest.raises(mmf.MeshError, match="cannot be oriented"):
                mmf.compute_local_frames(mesh)
            assert "cannot be oriented" in describe(mesh)
            continue
        mesh.vertex_attributes.clear()
        mesh.face_attributes.clear()
        quietly(mmf.compute_local_frames, mesh)
        quietly(mmf.covariant_div_curl, mesh, field, on="vertices")
        assert sum(quietly(hhd, mesh, field, on="vertices").energy.values()) == pytest.approx(1, abs=1e-8), path
        assert all(np.isfinite(values[used]).all() for values in mesh.vertex_attributes.values()), path
        assert all(np.isfinite(values).all() for values in mesh.face_attributes.values()), path


@pytest.mark.parametrize(
    ("name", "defect"),
    [
        ("triple_vierbein.obj", "20 non-manifold edges"),
        ("hourglass_ico.obj", "non-manifold vertex"),
        ("featuretype.stl", "1 component, closed, genus 9"),
    ],
)
def test_real_defects_are_named(data, name, defect):
    assert defect in describe(mmf.load(data / name))


@pytest.mark.parametrize("name", ["spot_uv_seams.obj", "bunny_closed.obj"])
def test_seams_from_trimeshs_reader_give_the_closed_surfaces_result(data, name):
    split, closed = trimesh.load_mesh(data / name), mmf.load(data / name)
    found = hhd(split, np.sin(split.vertices[:, ::-1] / split.scale))
    expected = hhd(closed, np.sin(closed.vertices[:, ::-1] / closed.scale))
    np.testing.assert_allclose(
        found.potential.vertices[split.faces], expected.potential.vertices[closed.faces], atol=1e-8 * split.scale
    )
