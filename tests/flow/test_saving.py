"""Points, lines and tracks in files, as VTK and a CSV reader see them."""

import csv

import numpy as np
import pytest
import pyvista

import mmf_plugin as mmf
from mmf_plugin.command.cli import main
from tests import shapes
from tests.flow.fields import planar, plate

POINT_COLUMNS = ["kind", "x", "y", "z", "face", "index", "div", "curl", "strength"]


@pytest.fixture
def mesh(tmp_path, monkeypatch):
    """A saddle and a sink that are born between steps 0 and 1. The sink leaves the plate before step 2."""
    monkeypatch.chdir(tmp_path)
    mesh = plate(6)
    for k, t in enumerate([-0.1, 0.1, 0.8]):
        mesh.vertex_attributes[f"w_{k}"] = planar(mesh, lambda z, t=t: (z.real + 0.3) ** 2 - t - 1j * z.imag)
    return mesh


def table(path):
    with open(path, newline="") as file:
        header, *rows = csv.reader(file)
    return {name: [row[k] for row in rows] for k, name in enumerate(header)}


def positions(columns):
    return np.array([columns[axis] for axis in "xyz"], float).T


def test_points(mesh):
    points = mmf.critical_points(mesh, "w_1")
    mmf.save(points, "points.csv")
    mmf.save(points, "points.vtp")
    columns, data = table("points.csv"), pyvista.read("points.vtp")
    assert list(columns) == POINT_COLUMNS
    assert columns["kind"] == data["kind"].tolist() == ["sink", "saddle"]
    assert (columns["index"], data.n_verts) == (["1", "-1"], 2)
    for saved in (positions(columns), data.points):
        np.testing.assert_array_equal(saved, [point.position for point in points])
    for name in POINT_COLUMNS[4:]:
        assert list(map(float, columns[name])) == data[name].tolist() == [getattr(point, name) for point in points]
    np.testing.assert_array_equal(data["eigenvalues_real"], [point.eigenvalues for point in points])
    np.testing.assert_array_equal(data["second_direction"], [point.directions[1] for point in points])


def test_lines_of_several_steps_with_a_line_of_one_point(mesh):
    lines = [*mmf.separatrices(mesh, "w_1"), np.zeros((1, 3))]
    mmf.save([[], lines], "lines.csv")
    mmf.save([[], lines], "lines.vtp")
    columns, data = table("lines.csv"), pyvista.read("lines.vtp")
    assert list(columns) == ["frame", "line", "x", "y", "z"]
    np.testing.assert_array_equal(positions(columns), np.concatenate(lines))
    assert np.bincount(np.array(columns["line"], int)).tolist() == list(map(len, lines))
    assert (data.n_lines, data.n_verts, set(data["frame"]), set(columns["frame"])) == (4, 1, {1}, {"1"})
    for cell, number in enumerate(data["line"]):
        np.testing.assert_array_equal(data.get_cell(cell).points, lines[number])


def test_tracks(mesh):
    tracks = mmf.track_critical_points(mesh, "w_*")
    mmf.save(tracks, "tracks.csv")
    mmf.save(tracks, "tracks.vtp")
    columns, data = table("tracks.csv"), pyvista.read("tracks.vtp")
    assert list(columns) == ["track", "frame", *POINT_COLUMNS, "birth", "death"]
    assert (columns["track"], columns["frame"]) == (["0", "1", "1"], ["1", "1", "2"])
    exact = [[0.5, 1 + 0.39 / 0.7], [0.5, np.nan], [0.5, np.nan]]
    np.testing.assert_allclose(np.array([columns["birth"], columns["death"]], float).T, exact, atol=0.01)
    for cell, number in enumerate(data["track"]):
        np.testing.assert_array_equal(data.get_cell(cell).points, tracks[number].positions)
        assert data["frame"][data.get_cell(cell).point_ids].tolist() == tracks[number].frames.tolist()


def test_finding_nothing_gives_an_empty_file(mesh):
    nothing = mmf.critical_points(mesh, "w_0")
    mmf.save(nothing, "none.csv")
    mmf.save(nothing, "none.vtp")
    assert table("none.csv") == {name: [] for name in POINT_COLUMNS}
    assert pyvista.read("none.vtp").n_points == 0


def test_another_format_is_refused_and_vertices_and_faces_are_no_lines(mesh):
    with pytest.raises(ValueError, match=r"end its name in \.csv or \.vtp"):
        mmf.save(mmf.critical_points(mesh, "w_1"), "points.ply")
    with pytest.raises(TypeError, match="not tuple"):
        mmf.save((mesh.vertices, mesh.faces), "pair.vtp")


def test_the_subcommands_and_a_batch(mesh):
    mmf.save(mesh, "in.vtp")
    for command, options, first_columns, rows in [
        ("critical-points", [], ["frame", "kind"], 3),
        ("critical-points", ["--min-strength", "100"], ["frame", "kind"], 0),
        ("track-critical-points", [], ["track", "frame"], 3),
    ]:
        assert main([command, "in.vtp", "out.csv", "--field", "w_*", *options]) == 0
        assert (list(table("out.csv"))[:2], len(table("out.csv")["x"])) == (first_columns, rows)
    (outcome,) = mmf.batch(["in.vtp"], "batch", "separatrices", field="w_1", format="vtp")
    assert pyvista.read(outcome.output).n_lines == 4


def test_the_command_tracks_rotors_and_parts(mesh):
    ball = shapes.sphere(2, jitter=0.2)
    x, _, z = ball.vertices.T
    for k, t in enumerate([0.1, 0.4]):
        ball.vertex_attributes[f"phase_{k}"] = np.degrees(np.angle(x + 1j * (z - t)))
        ball.vertex_attributes[f"wind_{k}"] = np.cross([0, np.sqrt(1 - t**2), t], ball.vertices) + np.array([0.5, 0, 0])
    mmf.save(ball, "in.ply")
    for options in (["phase_*", "--period", "360"], ["wind_*", "--part", "incompressible"]):
        assert main(["track-critical-points", "in.ply", "out.csv", "--field", *options]) == 0
        np.testing.assert_allclose(np.abs(positions(table("out.csv"))[:, 2]), [0.1, 0.4] * 2, atol=0.01)
