"""What goes into a figure. Nothing here needs OpenGL."""

from dataclasses import replace

import numpy as np
import pytest
import trimesh
from matplotlib import colormaps
from scipy.spatial.distance import pdist

import mmf_plugin as mmf
from mmf_plugin.errors import quietly
from mmf_plugin.filters.catalogue import all_filters
from mmf_plugin.viewer.figures import camera, marks, offers, style
from mmf_plugin.viewer.figures.sampling import SampledSurface
from mmf_plugin.viewer.figures.style import Style
from mmf_plugin.viewer.figures.subject import Subject
from mmf_plugin.viewer.figures.tiles import INSIGNIFICANT
from tests import shapes
from tests.viewer.drawing import SERIES, drawn, is_blank, spinning, titles, with_series


def test_the_curved_surface_is_sampled_and_the_flat_one_on_request():
    mesh = shapes.sphere(2)
    for flat, least, most in ((False, 0, 1e-3), (True, 1e-2, 2e-2)):
        figure = drawn(mesh, flat=flat)
        centres = figure.shape.points[figure.shape.triangles].mean(axis=1)
        assert least < np.abs(np.linalg.norm(centres, axis=1) - 1).max() < most


def test_a_weak_potential_gets_its_own_scale_but_an_error_does_not():
    mesh = shapes.sphere(3)
    for drift, top in ((0.03, 0.03), (1e-4, 1)):
        parts = mmf.helmholtz_hodge_decomposition(mesh, shapes.rotation(mesh.vertices) + np.array([drift, 0, 0]))
        u, v, _ = drawn(parts).tiles[4:]
        assert (u.scale.high, v.scale.high) == pytest.approx((top, 1), rel=0.11)
        assert is_blank(u) == (drift < 0.01)


def test_a_single_field_is_drawn_at_its_full_order():
    curl = mmf.covariant_div_curl(shapes.sphere(3), shapes.rotation).curl
    figure = drawn(curl)
    assert figure.tiles[0].values == pytest.approx(2 * figure.shape.points[:, 2], abs=1e-3)
    (swirl,) = mmf.harmonic_basis(shapes.tube(24, 6))
    assert len(drawn(swirl).tiles[0].strokes["streamlines"].edges) > 100


def test_a_large_mesh_is_neither_subdivided_nor_traced(monkeypatch):
    monkeypatch.setattr(style, "TRACED_FACES", 5000)
    mesh = shapes.sphere(4)
    mesh.vertex_attributes["wind"] = shapes.rotation(mesh.vertices)
    assert list(drawn(mesh, style=Style()).tiles[0].strokes) == ["arrows"]
    figure = drawn(mmf.covariant_div_curl(mesh, shapes.rotation))
    assert (len(figure.shape.points), len(figure.shape.triangles)) == (len(mesh.vertices), len(mesh.faces))
    assert figure.tiles[1].values == pytest.approx(2 * figure.shape.points[:, 2], abs=1e-3)


@pytest.mark.parametrize("stored", [False, True])
def test_only_the_part_that_exists_is_drawn_as_flow(stored):
    mesh = shapes.sphere(2, 0.1)
    result = mmf.helmholtz_hodge_decomposition(mesh, shapes.rotation)
    whole, irrotational, incompressible, harmonic, u, v, big_u = drawn(mesh if stored else result).tiles
    assert whole.scale == irrotational.scale == incompressible.scale == harmonic.scale
    assert u.scale == v.scale == big_u.scale
    assert [is_blank(tile) for tile in (whole, irrotational, incompressible, harmonic)] == [False, True, False, True]
    assert [is_blank(tile) for tile in (u, v, big_u)] == [True, False, True]
    assert incompressible.note == ("about 100% of the energy" if stored else "100.0% of the energy")
    assert list(incompressible.markers) == ["vortex"]
    assert np.abs(incompressible.markers["vortex"].places) == pytest.approx(np.array([[0, 0, 1]] * 2), abs=0.01)
    for alone in ("harmonic", "potential", "harmonic_potential"):
        assert is_blank(drawn(mesh if stored else result, alone).tiles[0])


@pytest.mark.parametrize("rounding", [0, 1e-14])
def test_derivatives_that_are_only_rounding_stay_blank(rounding):
    mesh = shapes.plane(5, 0.2)
    uniform = np.tile([1.0, 0.3, 0], (len(mesh.vertices), 1))
    uniform[:, :2] += rounding * np.random.default_rng(0).normal(size=(len(uniform), 2))
    mesh.vertex_attributes |= {"field": uniform, "level": uniform[:, 1]}
    results = {
        "field_div_curl": mmf.covariant_div_curl(mesh, "field"),
        "gradient": mmf.covariant_gradient(mesh, "level"),
    }
    for name, result in results.items():
        assert [is_blank(tile) for tile in drawn(result).tiles[1:]] == [True] * len(result.fields)
        assert is_blank(drawn(mesh, name).tiles[-1])
    assert not is_blank(drawn(mesh).tiles[0])


def test_a_derivative_is_blank_even_without_its_input_if_it_is_only_rounding():
    mesh = shapes.plane(5, 0.2)
    uniform = np.tile([1.0, 0.3, 0], (len(mesh.vertices), 1))
    results = mmf.covariant_div_curl(mesh, uniform), mmf.covariant_gradient(mesh, uniform[:, 1])
    assert all(is_blank(tile) for result in results for tile in drawn(result).tiles)


def test_a_zero_field_is_blank():
    mesh = shapes.sphere(1)
    assert all(map(is_blank, drawn(mmf.helmholtz_hodge_decomposition(mesh, 0 * mesh.vertices)).tiles))


def test_arrows_share_one_scale():
    mesh = shapes.torus(32, 16)
    mesh.vertex_attributes["spin"] = shapes.rotation(mesh.vertices)
    samples = SampledSurface(mmf.Surface(mesh))
    vectors, anchors = 0.8 * shapes.unit(shapes.rotation(samples.points)), samples.scattered(0.3)
    for size in (1, 0.25):
        strokes = marks.arrows(samples, size * vectors, anchors, 0.1)
        shafts = np.diff(strokes.nodes[strokes.edges[: len(anchors)]], axis=1)[:, 0]
        assert shafts == pytest.approx(0.1 * size * vectors[anchors])


def test_isolines_and_streamlines_follow_the_field():
    figure = drawn(mmf.helmholtz_hodge_decomposition(shapes.sphere(2), shapes.rotation), style=Style())
    contours = figure.tiles[5].strokes["isolines"]
    steps = contours.nodes[:, 2] / (figure.tiles[5].scale.high / 10) - 0.5  # v = -z, and zero is between two levels
    assert steps == pytest.approx(np.rint(steps), abs=0.01)
    assert len(np.unique(np.rint(steps))) == 2 * round(10 / figure.tiles[5].scale.high)  # all that z reaches
    lines = figure.tiles[2].strokes["streamlines"]
    starts, ends = lines.nodes[lines.edges[:100]].transpose(1, 0, 2)
    assert (shapes.unit(ends - starts) * shapes.unit(shapes.rotation(starts))).sum(axis=1).min() > 0.9


def test_an_outlier_does_not_wash_out_a_symmetric_scale():
    mesh = shapes.sphere(3)
    mesh.face_attributes["wind_div"] = mesh.triangles_center[:, 2] + 0.5
    mesh.face_attributes["wind_div"][7] = 1e6
    ((scale, exceeded),) = drawn(mesh).key().bars.items()
    assert (scale.low, scale.high) == pytest.approx((-1.5, 1.5))
    assert exceeded == (False, True)


@pytest.mark.parametrize("stored", [False, True])
def test_each_step_of_a_series(stored):
    mesh = shapes.sphere(2)
    for k, size in enumerate([1, -3, 1e-14]):
        mesh.vertex_attributes[f"wind_{k}"] = size * shapes.rotation(mesh.vertices)
    result = mmf.covariant_div_curl(mesh, ["wind_0", "wind_1", "wind_2"])
    what = mesh if stored else result
    for step, size in enumerate([1, -3]):
        figure = drawn(what, "curl", step)
        assert figure.tiles[0].values == pytest.approx(2 * size * figure.shape.points[:, 2], abs=0.03)
        assert figure.tiles[0].scale.high == pytest.approx(2 * abs(size), rel=0.05)
        assert drawn(what, "curl", step, Style(fixed_scale=True)).tiles[0].scale.high == pytest.approx(6, rel=0.05)
    assert all(map(is_blank, drawn(what, step=2).tiles))
    assert drawn(what, "wind_1").tiles[0].title == "wind_1"


def test_gaps_are_grey_and_unused_vertices_are_left_out():
    ball = shapes.sphere(2)
    mesh = shapes.mesh_of([*ball.vertices, [1e9, 0, 0]], ball.faces)
    mesh.vertex_attributes["wind"] = shapes.rotation(mesh.vertices)
    mesh.vertex_attributes["wind"][0] = np.nan
    figure = drawn(mesh)
    gap = np.isnan(figure.tiles[0].values)
    assert "no data" in figure.key().legend
    assert np.linalg.norm(figure.shape.points[gap] - mesh.vertices[0], axis=1).max() < 0.35
    assert np.linalg.norm(figure.shape.points, axis=1) == pytest.approx(1, abs=1e-3)
    assert all(np.isfinite(strokes.nodes).all() for strokes in figure.tiles[0].strokes.values())


def test_attributes_of_every_kind_can_be_drawn():
    mesh = shapes.sphere(1)
    height = mesh.vertices[:, 2]
    mesh.vertex_attributes |= {"label": (height > 0) * 7, "mask": height > 0, "column": height[:, None]}
    mesh.vertex_attributes |= {"level": np.full(42, 0.3), "void": np.full(42, np.nan), "zero": 0 * mesh.vertices}
    mesh.vertex_attributes |= {"text": np.full(42, "a"), "short": np.ones(3), "pair": np.ones((42, 2))}
    mesh.face_attributes["Normals"] = mesh.face_normals.copy()
    with pytest.warns(mmf.MeshWarning, match="1 attribute cannot be drawn.*'short'"):
        names = list(offers.offers(Subject(mesh)))
    assert names == ["zero", "label", "mask", "column", "level", "void", "surface", "order", "Normals"]
    del mesh.vertex_attributes["short"]
    figure = drawn(mesh, names)
    assert set(figure.tiles[1].values) == {0, 7}
    assert all(np.isfinite(tile.colours(1)).all() for tile in figure.tiles)
    assert all(scale.ticks() for scale in figure.key().bars)


@pytest.mark.parametrize("filter", [each for each in all_filters() if each.outputs], ids=lambda filter: filter.command)
def test_every_filter_has_a_figure_of_its_own_result(filter):
    mesh = shapes.sphere(2)
    mesh.vertex_attributes |= {"wind": shapes.mixed_on_sphere(mesh.vertices), "height": shapes.U(mesh.vertices)}
    if filter.takes == "samples":
        result = filter.function(mesh, mesh.vertices[:42], mesh.vertex_attributes["height"][:42])
    elif filter.least_steps > 1:
        result = filter.function(with_series(mesh), f"{SERIES[filter.takes]}_*")
    else:
        field = {"scalar": ["height"], None: []}.get(filter.takes, ["wind"])
        result = filter.function(mesh, *field, **shapes.needed_keywords(filter))
    shown = [tile.title for tile in drawn(result).tiles]
    for member in result.attributes and result.fields:
        output = filter.outputs[member]
        assert output.title in " ".join(shown) or output.length_of or member in ("e3", "connection")
    assert "Surface" not in shown
    if result.attributes:
        assert [tile.title for tile in drawn(mesh).tiles] == shown


def test_a_velocity_of_the_users_is_no_optical_flow():
    mesh = shapes.sphere(1)
    mesh.vertex_attributes["wind_velocity"] = shapes.rotation(mesh.vertices)
    assert titles(drawn(mesh)) == [["wind_velocity"]]


def test_the_released_names_of_figures_and_members():
    mesh = spinning()
    mmf.helmholtz_hodge_decomposition(mesh, "wind")
    mmf.covariant_div_curl(mesh, "wind")
    mmf.covariant_gradient(mesh, "height")
    mmf.conduction_velocity(mesh, "height")
    mmf.compute_local_frames(mesh)
    mmf.propagate_wave(mesh)
    subject = Subject(mesh)
    expected = {
        None: "wind_decomposition",
        "decomposition": "wind_decomposition",
        "div_curl": "wind_div_curl",
        "conduction": "height_conduction",
        "wave": "wave",
        "frames": "frames",
        "curl": "wind_curl",
        "gradient": "height_gradient",
        "potential": "wind_potential",
        "harmonic_potential": "wind_potential_of_h",
        "potential_of_h": "wind_potential_of_h",
        "e1": "frame_e1",
        "order": "order",
    }
    assert {name: offers.choose(subject, name)[0].name for name in expected} == expected


def test_frames_are_drawn_as_they_are():
    mesh = shapes.sphere(1, 0.2)
    result = mmf.compute_local_frames(mesh)
    for what in (result, mesh):
        strokes = drawn(what).tiles[0].strokes["e1"]
        tails, tips = strokes.nodes[strokes.edges[: len(strokes.edges) // 3]].transpose(1, 0, 2)
        faces = result.surface.locate(tails)[0]
        assert (shapes.unit(tips - tails) * result.e1.faces[faces]).sum(axis=1).min() > 0.99


def test_the_order_figure_marks_where_it_was_lowered():
    mesh = shapes.sphere(2, 0.3)
    mesh.vertices *= np.random.default_rng(0).uniform(0.93, 1.07, (162, 1))
    surface = mmf.Surface(mesh, 6)
    figure = drawn(surface, "order")
    assert surface.order.min() < 6
    assert set(figure.tiles[0].values) == set(surface.order)
    assert figure.tiles[0].note == f"lowered at {(surface.order < 6).sum()} vertices"


@pytest.mark.parametrize("on", ["vertex", "face"])
def test_a_line_field_is_drawn_without_a_sign_and_says_so(on):
    mesh = shapes.sphere(3)
    east = np.cross([0, 0, 1], mesh.vertices if on == "vertex" else mesh.triangles_center)
    signs = np.random.default_rng(0).choice([-1, 1], (len(east), 1), p=[0.1, 0.9])
    getattr(mesh, f"{on}_attributes").update(fibres=signs * east, flow=east)
    fibres, flow = drawn(mesh, ["fibres", "flow"]).tiles
    assert "no consistent sign" in fibres.note
    assert list(fibres.strokes) == ["dashes", "streamlines"]
    for strokes in fibres.strokes.values():  # along the parallels, with no arrowheads
        tails, tips = strokes.nodes[strokes.edges].transpose(1, 0, 2)
        assert np.quantile(np.abs(shapes.unit(tips - tails)[:, 2]), 0.98) < 0.03
    assert all(name.startswith("defect +") for name in fibres.markers)
    assert all(np.abs(markers.places[:, 2]).min() > 0.99 for markers in fibres.markers.values())
    assert (flow.note, "streamlines" in flow.strokes) == ("", True)


def test_a_scale_does_not_go_beyond_the_data():
    mesh = shapes.sphere(2)
    mesh.vertex_attributes["cosine"] = np.cos(7 * mesh.vertices[:, 2])
    (scale,) = drawn(mesh).key().bars
    assert (scale.low, scale.high) == pytest.approx((-1, 1))


def test_conduction_is_captioned_in_words():
    mesh = shapes.sphere(2)
    mesh.vertex_attributes["t"] = mesh.vertices[:, 2].copy()
    captions = [(tile.title, tile.scale.label) for tile in drawn(mmf.conduction_velocity(mesh, "t")).tiles]
    assert captions == [("Activation time", "Activation time"), ("Conduction velocity", "Conduction speed")]


def test_creases_are_outlined():
    outline = drawn(trimesh.creation.box()).shape.outline
    assert np.linalg.norm(np.diff(outline.nodes[outline.edges], axis=1), axis=2).sum() == pytest.approx(24 / 3**0.5)


@pytest.mark.parametrize("seed", range(3))
def test_the_camera_faces_a_plane_from_the_side_of_its_normal(seed):
    mesh = shapes.plane(3)
    mesh.apply_transform(trimesh.transformations.random_rotation_matrix(np.random.default_rng(seed).random(3)))
    axes = camera.axes(drawn(mesh).shape)
    assert axes[2] == pytest.approx(mesh.face_normals[0], abs=1e-6)
    assert np.linalg.det(axes) == pytest.approx(1)


def test_a_result_outlives_changes_to_its_mesh():
    mesh = shapes.sphere(2)
    result = mmf.covariant_div_curl(mesh, shapes.rotation)
    mesh.update_faces(np.arange(320) > 5)
    figure = drawn(result, "curl")
    assert figure.tiles[0].values == pytest.approx(2 * figure.shape.points[:, 2], abs=0.03)


def test_the_umbilics_of_an_ellipsoid_are_marked_as_defects():
    ball = shapes.sphere(3)
    mesh = shapes.mesh_of(ball.vertices * [1.5, 1.2, 1], ball.faces)
    for what in (mmf.curvature(mesh), mesh):
        (tile,) = drawn(what, "direction").tiles
        assert tile.scale is None
        assert {name: len(markers.places) for name, markers in tile.markers.items()} == {"defect +1/2": 4}
        assert np.abs(tile.markers["defect +1/2"].places[:, 1]).max() < 0.03  # in the plane of the extreme axes


def test_a_cross_field_is_drawn_on_request():
    mesh = shapes.plane(12)
    x, y, _ = (mesh.vertices - mesh.vertices.mean(axis=0) - 0.013).T
    angles = np.arctan2(y, x) / 4 + np.pi / 2 * np.random.default_rng(0).integers(4, size=len(x))
    mesh.vertex_attributes["cross"] = np.stack([np.cos(angles), np.sin(angles), 0 * x], axis=1)
    (tile,) = drawn(mesh, symmetry=4).tiles
    assert (tile.note, list(tile.markers)) == ("a cross field", ["defect +1/4"])


def test_quantities_of_one_kind_share_a_scale_and_others_do_not():
    mesh = spinning()
    mesh.vertex_attributes["breeze"] = 0.1 * mesh.vertex_attributes["wind"]
    mesh.vertex_attributes |= {"p_1": mesh.vertices[:, 2], "p_2": 2 * mesh.vertices[:, 2]}
    for name in ("wind", "breeze"):
        mmf.covariant_div_curl(mesh, name)
    strong, weak, first, second, height = drawn(mesh, ["wind_curl", "breeze_curl", "p_1", "p_2", "height"]).tiles
    assert strong.scale == weak.scale
    assert weak.scale.high == pytest.approx(2, rel=0.06)
    assert first.scale == second.scale != height.scale
    assert (first.scale.low, first.scale.high) == pytest.approx((-2, 2))


def test_the_camera_depends_on_the_mesh_alone():
    views = []
    for sign in (1, -1):
        mesh = shapes.ellipsoid(2)
        views.append(camera.axes(drawn(mmf.covariant_gradient(mesh, sign * mesh.vertices.sum(axis=1))).shape))
    assert np.array_equal(*views)


@pytest.mark.parametrize("inward", [False, True])
def test_the_outside_is_found_however_the_mesh_is_wound(inward):
    ball = shapes.sphere(2)
    faces = ball.faces[:, ::-1] if inward else ball.faces
    bowl = drawn(shapes.mesh_of(ball.vertices, faces[ball.triangles_center[:, 1] > 0])).shape
    corners = bowl.points[bowl.triangles]
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    assert bowl.has_inside
    assert (normals.sum(axis=0)[1] > 0, camera.axes(bowl)[2, 1] > 0.8) == (True, True)
    assert not drawn(shapes.mesh_of(ball.vertices, faces)).shape.has_inside
    assert not drawn(shapes.plane(3)).shape.has_inside


def test_slow_conduction_is_far_from_white():
    mesh = shapes.plane(12)
    x = mesh.vertices[:, 0] - mesh.vertices[:, 0].min()
    result = mmf.conduction_velocity(mesh, x + 10 * x**3)
    for name in ("velocity", "speed"):
        (tile,) = drawn(result, name).tiles
        assert tile.values.min() < 0.1 * tile.scale.high
        assert tile.colours(0).min(axis=1).max() < 0.65


@pytest.mark.parametrize("unit", [1e-3, 1e3])
def test_the_source_of_a_front_is_marked_in_any_unit_of_time(unit):
    mesh = shapes.sphere(3)
    times = unit * np.arccos(mesh.vertices @ shapes.unit(np.array([0.3, 0.2, 1])))
    assert len(drawn(mmf.conduction_velocity(mesh, times), "velocity").tiles[0].markers["source"].places) == 1


def test_limits_and_units_are_for_the_outputs_or_for_what_they_name():
    result = mmf.covariant_div_curl(spinning(), "wind")
    figure = drawn(result, limits=(-1, 3), units="1/s", title="Spin")
    wind, div, curl = figure.tiles
    assert (figure.heading, wind.scale.low, wind.scale.label) == ("Spin", 0, "Magnitude of wind")
    assert div.scale == curl.scale
    assert (curl.scale.label, [label for _, label in curl.scale.ticks()]) == (
        "Divergence, Curl (1/s)",
        ["-1", "1", "3"],
    )
    assert curl.scale.colours(np.zeros(1)).min() > 0.95  # zero stays white
    wind, div, curl = drawn(
        result, limits={"wind": (0, 5), "div": (-1, 1), "curl": (-4, 4)}, units={"wind": "m/s"}
    ).tiles
    assert [tile.scale.high for tile in (wind, div, curl)] == [5, 1, 4]
    assert [tile.scale.label for tile in (wind, div, curl)] == ["Magnitude of wind (m/s)", "Divergence", "Curl"]
    assert titles(drawn(result, "curl", title="Spin")) == [["Spin"]]


@pytest.mark.parametrize("stored", [False, True])
def test_errors_are_shown_and_what_is_not_significant_is_grey(stored):
    mesh = shapes.sphere(3)
    mesh.vertex_attributes["wind"] = shapes.rotation(mesh.vertices)
    mesh.vertex_attributes["wind"] += 0.02 * np.random.default_rng(0).normal(size=mesh.vertices.shape)
    result = mmf.covariant_div_curl(mesh, "wind", smoothing="auto", errors=True)
    figure = drawn(mesh if stored else result, significance=3, units="1/s")
    (_, div, curl), (_, div_error, curl_error) = figure.rows
    assert (div_error.scale.low, div_error.scale.label) == (0, "Standard error (1/s)")
    assert np.array_equal(curl.greying > 0.5, np.abs(curl.values) < 3 * curl_error.values)
    assert div.greying.mean() > 0.9
    assert np.abs(figure.shape.points[curl.greying > 0.5, 2]).max() < 0.2  # the true curl is 2 z
    assert np.abs(div.colours(0)[div.greying == 1] - INSIGNIFICANT).max() < 1e-12
    assert "within 3 standard errors of zero" in figure.key().legend


def test_an_interpolated_phase_wraps_round():
    mesh = shapes.tube(24, 6)
    phases = np.arctan2(mesh.vertices[:, 1], mesh.vertices[:, 0])
    figure = drawn(mmf.interpolate_samples(mesh, mesh.vertices[::3], phases[::3], period=2 * np.pi))
    exact = np.arctan2(figure.shape.points[:, 1], figure.shape.points[:, 0]) % (2 * np.pi)
    assert np.abs(figure.tiles[0].colours(0) - figure.tiles[0].scale.colours(exact)).max() < 0.05


def test_a_stored_phase_is_not_blended_across_its_leap():
    mesh = shapes.tube(48, 8)
    mesh.vertex_attributes["phase"] = np.arctan2(mesh.vertices[:, 1], mesh.vertices[:, 0])
    figure = drawn(mesh)
    assert np.abs(figure.tiles[0].values[figure.shape.points[:, 0] < -0.9 * figure.shape.points[:, 0].max()]).min() > 2


def test_points_lines_and_places_are_drawn_over_a_figure():
    mesh = shapes.sphere(2)
    x, y, z = mesh.vertices.T
    field = mmf.covariant_gradient(mesh, x**2 + 2 * y**2 + 0.1 * x + 0.1 * y * z, name="f").gradient
    saddles = [point for point in mmf.critical_points(mesh, field) if point.kind == "saddle"]
    lines = mmf.separatrices(mesh, field)
    (tile,) = drawn(field, overlay={"skeleton": lines, "fixed": saddles, "electrodes": 1.05 * mesh.vertices[:5]}).tiles
    assert list(tile.markers) == ["saddle", "electrodes"]
    assert tile.markers["saddle"].places == pytest.approx(np.array([point.position for point in saddles]))
    assert tile.markers["electrodes"].places == pytest.approx(mesh.vertices[:5], abs=1e-3)
    skeleton = tile.strokes["skeleton"]
    length = sum(np.linalg.norm(np.diff(line, axis=0), axis=1).sum() for line in lines)
    assert np.linalg.norm(np.diff(skeleton.nodes[skeleton.edges], axis=1), axis=2).sum() == pytest.approx(length)


def test_lines_that_cover_the_surface_replace_its_own_streamlines():
    mesh = spinning()
    lines = mmf.streamlines(mesh, "wind")
    assert list(drawn(mesh, overlay=lines).tiles[0].strokes) == ["lines"]
    assert list(drawn(mesh, overlay=lines[:3]).tiles[0].strokes) == ["streamlines", "lines"]


def test_a_track_is_a_path_on_the_surface_with_a_dot_at_each_step():
    mesh = shapes.sphere(2)
    axes = [np.array([np.cos(angle), np.sin(angle), 0.1]) / 1.01**0.5 for angle in (0.1, 0.4, 0.7)]
    tracks = mmf.track_critical_points(mesh, np.array([np.cross(axis, mesh.vertices) for axis in axes]))
    for step, axis in enumerate(axes):
        (tile,) = drawn(mesh, step=step, overlay=tracks).tiles
        assert sorted(tile.markers["vortex"].places @ axis) == pytest.approx([-1, 1], abs=1e-3)
        assert np.linalg.norm(tile.strokes["tracks"].nodes, axis=1) == pytest.approx(1, abs=1e-3)
        assert f"frame {step} (0 to 2)" in tile.note


def test_a_series_from_a_collection_and_a_pyvista_mesh_of_quads(tmp_path):
    pyvista = pytest.importorskip("pyvista")
    plate = pyvista.Plane(i_resolution=6, j_resolution=6)
    plate.clear_data()
    for step in range(3):
        plate[f"p_{step}"] = (step + 1) * plate.points[:, 0].astype(float)
    mmf.save(plate, tmp_path / "run.pvd", times=[0, 0.25, 0.75])
    for what in (plate, tmp_path / "run.pvd"):
        figure = drawn(what, "p", 2)
        assert figure.tiles[0].values == pytest.approx(3 * 0.5**0.5 * figure.shape.points[:, 0], abs=1e-6)
    assert figure.tiles[0].note == "frame 2 (0 to 2), t = 0.75"


@pytest.mark.parametrize("view", [None, (1, 0.2, 0.4)])
@pytest.mark.parametrize("up", [(0, 1, 0), (0, 0, -1), (1, 1, 0)])
@pytest.mark.parametrize("mesh", [shapes.ellipsoid(1), shapes.plane(3)], ids=["ellipsoid", "plane"])
def test_up_points_up(mesh, up, view):
    axes = camera.axes(drawn(mesh).shape, *camera.checked_directions(view, up))
    right, upward, _ = axes @ shapes.unit(np.array(up, float))
    assert (right, np.linalg.det(axes)) == pytest.approx((0, 1), abs=1e-9)
    assert upward > 0.5


def test_a_colormap_is_for_the_outputs_and_keeps_zero_in_its_middle():
    result = mmf.covariant_div_curl(spinning(), "wind")
    wind, div, curl = drawn(result, colormap="PuOr", limits=(-1, 3)).tiles
    assert div.scale == curl.scale
    assert curl.scale.colours(np.array([-1, 0, 3])) == pytest.approx(colormaps["PuOr"]([0, 0.5, 1.0])[:, :3], abs=0.01)
    assert wind.scale == drawn(result).tiles[0].scale
    wind = drawn(result, colormap={"wind": "magma"}).tiles[0]
    assert wind.scale.colours(np.zeros(1))[0] == pytest.approx(colormaps["magma"](0)[:3])


def test_isolines_are_at_the_multiples_of_the_step():
    mesh = shapes.sphere(2)
    mesh.vertex_attributes["t"] = mesh.vertices[:, 2].copy()
    result = mmf.conduction_velocity(mesh, "t", store=False)
    for what, word in ((mesh, "isolines"), (result, "isochrones")):
        first, *others = drawn(what, isolines=0.3).tiles
        assert first.note == f"{word} every 0.3"
        assert np.unique(first.strokes["isolines"].nodes[:, 2].round(2)) == pytest.approx(0.3 * np.arange(-3, 4))
        assert not any("isolines" in tile.strokes for tile in others)
    assert "isolines" not in drawn(result, isolines=0).tiles[0].strokes


def test_the_isolines_of_a_phase_do_not_gather_at_its_leap():
    mesh = shapes.tube(48, 8)
    with quietly():
        phase = mmf.Surface(mesh).field(np.arctan2(mesh.vertices[:, 1], mesh.vertices[:, 0]) + 0.1, period=2 * np.pi)
    x, y, _ = drawn(phase, isolines=np.pi / 2).tiles[0].strokes["isolines"].nodes.T
    assert np.unique((np.arctan2(y, x) + 0.1).round(2) + 0.0) == pytest.approx([-1.57, 0, 1.57, 3.14])


def test_a_velocity_from_samples_keeps_its_isochrones():
    mesh = shapes.plane(10)
    estimate = mmf.interpolate_samples(mesh, mesh.vertices[::2], 10 * mesh.vertices[::2, 0], store=False).estimate
    times, _ = drawn(mmf.conduction_velocity(mesh, estimate, store=False)).tiles
    assert (times.title, times.note[:16]) == ("Activation time", "isochrones every")
    assert np.ptp(times.values) == pytest.approx(10 * np.ptp(mesh.vertices[:, 0]), rel=0.02)
    assert len(times.strokes["isolines"].edges) > 100


def test_each_index_of_defect_has_its_own_colour():
    mesh = spinning()
    point = mmf.critical_points(mesh, "wind")[0]
    defects = [replace(point, kind="defect", index=quarters / 4) for quarters in range(-8, 9) if quarters]
    colours = np.array(list(drawn(mesh, "surface", overlay=defects).key().legend.values()))
    assert len(colours) == 16
    assert pdist(colours).min() > 0.1


def test_an_uncertain_speed_is_stippled_and_keeps_its_colours():
    mesh = shapes.plane(30)
    x = (mesh.vertices[:, 0] - mesh.vertices[:, 0].min()) / np.ptp(mesh.vertices[:, 0])
    times = 10 * np.maximum(x - 0.5, 0) ** 2 + 0.05 * np.random.default_rng(0).normal(size=len(x))
    with quietly():
        result = mmf.conduction_velocity(mesh, times, errors=True)
    for name in ("velocity", "speed"):
        (tile,) = drawn(result, name, significance=2).tiles
        assert np.array_equal(tile.colours(0), drawn(result, name).tiles[0].colours(0))
        dots = tile.markers["standard error above 50%"].places
        assert len(dots) > 50
        assert dots[:, 0].max() < 0.2  # the half in which the times are level, and so the wave is fast


def test_modes_are_side_by_side_with_their_eigenvalues_or_one_after_another():
    result = mmf.eigenmodes(shapes.sphere(2), 12)
    figure = drawn(result)
    assert titles(figure) == [[f"Mode {k}" for k in row] for row in ((1, 2, 3, 4), (5, 6, 7, 8))]
    assert [float(tile.note.split()[1]) for tile in figure.tiles] == pytest.approx([2] * 3 + [6] * 5, rel=0.01)
    assert figure.tiles[3].values == pytest.approx(drawn(result, "modes", 4).tiles[0].values)
    assert len(figure.key().bars) == 1
    assert offers.step_count(offers.choose(Subject(result), None, by_steps=True), Style()) == 12


def test_a_spectrum_is_a_chart_of_its_energies():
    mesh = spinning()
    mesh.vertex_attributes["wind"] += [0.1, 0, 0]
    result = mmf.energy_spectrum(mesh, "wind", [2, 0, 0.5, 1])
    wind, energy = drawn(result).tiles
    chart = energy.chart
    assert wind.title == "wind"
    assert chart.x_ticks == [(pytest.approx(k / 3), label) for k, label in enumerate(["0", "0.5", "1", "2"])]
    low, high = (np.log10(float(label)) for _, label in (chart.y_ticks[0], chart.y_ticks[-1]))
    for part, points in chart.curves.items():
        assert 10 ** (low + (high - low) * points[:, 1]) == pytest.approx(getattr(result, part)[[1, 2, 3, 0]])
    still = drawn(mmf.energy_spectrum(mesh, 0 * mesh.vertices, [0])).tiles[-1].chart
    assert all(np.isnan(points[:, 1]).all() for points in still.curves.values())


def test_a_transported_vector_has_lines_and_no_colours_for_its_one_length():
    (tile,) = drawn(mmf.parallel_transport(shapes.plane(8), 3, [0.01, 0, 0])).tiles
    assert tile.scale is None
    assert len(tile.strokes["streamlines"].edges) > 100


@pytest.mark.parametrize("interval", [1e-3, 1e5])
def test_the_scale_of_a_rate_follows_the_unit_of_time(interval):
    ball = shapes.sphere(2)
    movie = np.array([np.cos(2 * ball.vertices[:, 0] - 0.7 * step) for step in range(12)])
    swelling = shapes.moving(ball, [size * ball.vertices for size in (1, 1.1, 1.2)])

    def tops(interval):
        results = (
            mmf.optical_flow(ball, movie[:3], times=interval * np.arange(3), store=False),
            mmf.wave_velocity(ball, movie, times=interval * np.arange(12), store=False),
            mmf.strain_rate(swelling, times=interval * np.arange(3), store=False),
        )
        return np.array([drawn(result).tiles[0].scale.high for result in results])

    assert interval * tops(interval) == pytest.approx(tops(1), rel=0.1)  # tops are rounded to two digits
