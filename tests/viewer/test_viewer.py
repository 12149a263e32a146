"""What goes into a figure. Nothing here needs OpenGL."""

import numpy as np
import pytest
import trimesh

import mmf_plugin as mmf
from mmf_plugin.viewer import camera, figures, marks, offers, sheet
from mmf_plugin.viewer.figures import Painter, Style
from mmf_plugin.viewer.session import FILTERS
from mmf_plugin.viewer.subject import Subject
from tests import shapes

EVERYTHING = Style(arrows=True)


@pytest.fixture(autouse=True)
def coarse_sampling(monkeypatch):
    monkeypatch.setattr(sheet, "TRIANGLES", 12_000)


def drawn(what, quantity=None, frame=0, style=EVERYTHING, flat=False):
    subject = Subject(what)
    return Painter(subject, sheet.Sheet(subject.surface, flat), frame, style).figure(offers.choose(subject, quantity))


def is_blank(tile):
    middle = tile.scale.colours(np.zeros(1))
    unmarked = not tile.markers and not any(len(strokes.edges) for strokes in tile.strokes.values())
    return unmarked and np.abs(tile.colours(0) - middle).max() < 0.03


def test_the_curved_surface_is_sampled_and_the_flat_one_on_request():
    mesh = shapes.sphere(2)
    for flat, least, most in ((False, 0, 1e-3), (True, 1e-2, 2e-2)):
        figure = drawn(mesh, flat=flat)
        centres = figure.points[figure.triangles].mean(axis=1)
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
    assert figure.tiles[0].values == pytest.approx(2 * figure.points[:, 2], abs=1e-3)
    (swirl,) = mmf.harmonic_basis(shapes.tube(24, 6))
    assert len(drawn(swirl).tiles[0].strokes["streamlines"].edges) > 100


def test_a_large_mesh_is_neither_subdivided_nor_traced(monkeypatch):
    monkeypatch.setattr(figures, "TRACED_FACES", 5000)
    mesh = shapes.sphere(4)
    mesh.vertex_attributes["wind"] = shapes.rotation(mesh.vertices)
    assert list(drawn(mesh, style=None).tiles[0].strokes) == ["arrows"]
    figure = drawn(mmf.covariant_div_curl(mesh, shapes.rotation))
    assert (len(figure.points), len(figure.triangles)) == (len(mesh.vertices), len(mesh.faces))
    assert figure.tiles[1].values == pytest.approx(2 * figure.points[:, 2], abs=1e-3)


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
    assert np.abs(incompressible.markers["vortex"]) == pytest.approx(np.array([[0, 0, 1]] * 2), abs=0.01)
    for alone in ("harmonic", "potential", "harmonic_potential"):
        assert is_blank(drawn(mesh if stored else result, alone).tiles[0])


def test_derivatives_that_are_only_rounding_stay_blank():
    mesh = shapes.plane(5, 0.2)
    uniform = np.tile([1.0, 0.3, 0], (len(mesh.vertices), 1))
    result = mmf.covariant_div_curl(mesh, uniform)
    assert result.div.vertices.any()
    assert all(map(is_blank, drawn(result).tiles + drawn(mmf.covariant_gradient(mesh, uniform[:, 1])).tiles))
    mesh.vertex_attributes["field"] = uniform
    assert [is_blank(tile) for tile in drawn(mesh).tiles] == [False, True, True]


def test_a_zero_field_is_blank():
    mesh = shapes.sphere(1)
    assert all(map(is_blank, drawn(mmf.helmholtz_hodge_decomposition(mesh, 0 * mesh.vertices)).tiles))


def test_arrows_share_one_scale():
    mesh = shapes.torus(32, 16)
    mesh.vertex_attributes["spin"] = shapes.rotation(mesh.vertices)
    samples = sheet.Sheet(mmf.Surface(mesh))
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
    figure = drawn(mesh)
    assert (figure.scales[0].low, figure.scales[0].high) == pytest.approx((-1.5, 1.5))
    assert figure.exceeds(figure.scales[0]) == (False, True)


@pytest.mark.parametrize("stored", [False, True])
def test_each_frame_of_a_series(stored):
    mesh = shapes.sphere(2)
    for k, size in enumerate([1, -3, 1e-14]):
        mesh.vertex_attributes[f"wind_{k}"] = size * shapes.rotation(mesh.vertices)
    result = mmf.covariant_div_curl(mesh, ["wind_0", "wind_1", "wind_2"])
    what = mesh if stored else result
    for frame, size in enumerate([1, -3]):
        figure = drawn(what, "curl", frame)
        assert figure.tiles[0].values == pytest.approx(2 * size * figure.points[:, 2], abs=0.03)
        assert figure.scales[0].high == pytest.approx(2 * abs(size), rel=0.05)
        assert drawn(what, "curl", frame, Style(fixed_scale=True)).scales[0].high == pytest.approx(6, rel=0.05)
    assert all(map(is_blank, drawn(what, frame=2).tiles))
    assert drawn(what, "wind_1").tiles[0].title == "wind_1"


def test_gaps_are_grey_and_unused_vertices_are_left_out():
    ball = shapes.sphere(2)
    mesh = shapes.mesh_of([*ball.vertices, [1e9, 0, 0]], ball.faces)
    mesh.vertex_attributes["wind"] = shapes.rotation(mesh.vertices)
    mesh.vertex_attributes["wind"][0] = np.nan
    figure = drawn(mesh)
    gap = np.isnan(figure.tiles[0].values)
    assert "no data" in figure.legend
    assert np.linalg.norm(figure.points[gap] - mesh.vertices[0], axis=1).max() < 0.35
    assert np.linalg.norm(figure.points, axis=1) == pytest.approx(1, abs=1e-3)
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
    assert all(scale.ticks() for scale in figure.scales)


@pytest.mark.parametrize("filter", FILTERS, ids=lambda filter: filter.command)
def test_every_filter_has_a_figure_of_its_own_result(filter):
    mesh = shapes.sphere(2)
    field = {"vector": [shapes.mixed_on_sphere], "scalar": [shapes.U], None: []}[filter.takes]
    result = filter.function(mesh, *field, **({"source": 0} if filter.command == "wave" else {}))
    titles = [tile.title for tile in drawn(result).tiles]
    assert "Surface" not in titles
    if result.attributes:
        assert [tile.title for tile in drawn(mesh).tiles] == titles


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
def test_a_line_field_is_drawn_as_dashes_and_says_so(on):
    mesh = shapes.sphere(3)
    east = np.cross([0, 0, 1], mesh.vertices if on == "vertex" else mesh.triangles_center)
    signs = np.random.default_rng(0).choice([-1, 1], (len(east), 1), p=[0.1, 0.9])
    getattr(mesh, f"{on}_attributes").update(fibres=signs * east, flow=east)
    fibres, flow = drawn(mesh, ["fibres", "flow"]).tiles
    assert "no consistent sign" in fibres.note
    assert (list(fibres.strokes), fibres.markers) == (["dashes"], {})
    tails, tips = fibres.strokes["dashes"].nodes.reshape(-1, 2, 3).transpose(1, 0, 2)
    assert np.median(np.abs(shapes.unit(tips - tails)[:, 2])) < 0.02  # along the parallels
    assert (flow.note, "streamlines" in flow.strokes) == ("", True)


def test_a_scale_does_not_go_beyond_the_data():
    mesh = shapes.sphere(2)
    mesh.vertex_attributes["cosine"] = np.cos(7 * mesh.vertices[:, 2])
    (scale,) = drawn(mesh).scales
    assert (scale.low, scale.high) == pytest.approx((-1, 1))


def test_conduction_is_captioned_in_words():
    mesh = shapes.sphere(2)
    mesh.vertex_attributes["t"] = mesh.vertices[:, 2].copy()
    captions = [(tile.title, tile.scale.label) for tile in drawn(mmf.conduction_velocity(mesh, "t")).tiles]
    assert captions == [("Activation time", "time"), ("Conduction velocity", "speed")]


def test_creases_are_outlined():
    outline = drawn(trimesh.creation.box()).outline
    assert np.linalg.norm(np.diff(outline.nodes[outline.edges], axis=1), axis=2).sum() == pytest.approx(24 / 3**0.5)


@pytest.mark.parametrize("seed", range(3))
def test_the_camera_faces_a_plane_from_the_side_of_its_normal(seed):
    mesh = shapes.plane(3)
    mesh.apply_transform(trimesh.transformations.random_rotation_matrix(np.random.default_rng(seed).random(3)))
    axes = camera.axes(drawn(mesh))
    assert axes[2] == pytest.approx(mesh.face_normals[0], abs=1e-6)
    assert np.linalg.det(axes) == pytest.approx(1)


def test_a_result_outlives_changes_to_its_mesh():
    mesh = shapes.sphere(2)
    result = mmf.covariant_div_curl(mesh, shapes.rotation)
    mesh.update_faces(np.arange(320) > 5)
    figure = drawn(result, "curl")
    assert figure.tiles[0].values == pytest.approx(2 * figure.points[:, 2], abs=0.03)
