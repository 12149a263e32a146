"""Pathlines and Lyapunov exponents, against exact answers and SciPy's integrator."""

import copy
import csv
import pickle
import tracemalloc

import numpy as np
import pytest
import trimesh
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp

import mmf_plugin as mmf
from tests.shapes import mesh_of, moving, plane, relative_error, rotation, sphere


def rocking(points, time):
    """Shear round an axis that itself turns about x."""
    axis = np.array([0, -np.sin(time), np.cos(time)])
    return np.cross([1, 0, 0], points) + np.sin(3 * points @ axis)[..., None] * np.cross(axis, points)


def rocking_ftle(points, duration):
    z = points[:, 2]
    return np.arcsinh(np.abs(3 * duration * np.cos(3 * z) * (1 - z * z)) / 2) / abs(duration)


def gyres(points, time):
    """Shadden's double gyre, on the unit square. Its walls are streamlines."""
    x, y = 2 * points[..., 0], points[..., 1]
    a = 0.25 * np.sin(2 * np.pi * time / 10)
    f, slope = a * x * x + (1 - 2 * a) * x, 2 * a * x + 1 - 2 * a
    u, v = -np.sin(np.pi * f) * np.cos(np.pi * y) / 2, np.cos(np.pi * f) * np.sin(np.pi * y) * slope
    return 0.1 * np.pi * np.stack([u, v, 0 * u], axis=-1)


def series_of(flow, mesh, times):
    return np.array([flow(np.array(mesh.vertices), time) for time in times])


def by_scipy(flow, line):
    solved = solve_ivp(lambda t, x: flow(x, t), line.times[[0, -1]], line[0], dense_output=True, rtol=1e-11, atol=1e-11)
    return solved.sol(line.times).T


def test_the_rate_and_the_error_of_the_exponent():
    errors = []
    for mesh, times in ((sphere(3, 0.2), np.linspace(0, 2, 17)), (sphere(4, 0.2), np.linspace(0, 2, 33))):
        found = mmf.ftle(mesh, series_of(rocking, mesh, times), times=times).ftle.vertices
        errors.append(relative_error(found, rocking_ftle(mesh.vertices, 2)))
    assert np.log2(errors[0] / errors[1]) > 3
    assert errors[1] < 2e-4


def test_the_exponent_backwards_from_the_middle_of_a_series():
    mesh, times = sphere(3, 0.2), np.linspace(-1.5, 0.5, 18)
    result = mmf.ftle(mesh, series_of(rocking, mesh, times), 0, -1, times=times)
    assert relative_error(result.ftle.vertices, rocking_ftle(mesh.vertices, -1)) < 2e-3
    assert (result.summary()["start"], result.summary()["duration"]) == (0, -1)


def test_a_contraction_has_a_negative_exponent():
    """A step errs by up to 3e-6 of a face, and companions start 1e-3 of one apart."""
    mesh = plane(8, 0.2)
    sink = ([0.52, 0.47, 0] - mesh.vertices) * [0.3, 0.5, 0]
    assert_allclose(mmf.ftle(mesh, [sink, sink], times=[0, 4]).ftle.vertices, -0.3, atol=3e-3 / 4)


@pytest.mark.parametrize("duration", [None, -1.3])
def test_paths_on_uneven_times_are_scipy_s(duration):
    mesh = sphere(4, 0.2)
    times = np.linspace(0, 1, 49) ** 1.2 * 2
    lines = mmf.pathlines(mesh, series_of(rocking, mesh, times), mesh.vertices[:6], times=times, duration=duration)
    for line in lines:
        assert line.ended == "time"
        assert_allclose(line.times[[0, -1]], [0, 2] if duration is None else [2, 0.7])
        assert_allclose(line, by_scipy(rocking, line), atol=1e-4)


def test_particles_follow_a_wall_and_stay():
    mesh, times = plane(24, 0.2), np.linspace(0, 6, 25)
    flow = series_of(gyres, mesh, times)
    for line in mmf.pathlines(mesh, flow, [[0.2, 0, 0], [0, 0.3, 0], [1, 1, 0], [0.3, 0.01, 0]], times=times):
        assert line.ended == "time"
        assert_allclose(line, by_scipy(gyres, line), atol=2e-3)
    assert np.isfinite(mmf.ftle(mesh, flow, times=times).ftle.vertices).all()


def test_a_particle_ends_at_a_boundary_or_a_gap_and_says_why():
    mesh = plane(10)
    x, y, _ = mesh.vertices.T
    wind = np.where(((x > 0.75) & (y > 0.55))[:, None], np.nan, [1.0, 0, 0])
    seeds = [[0.1, 0.2, 0], [0.1, 0.83, 0], [0.95, 0.9, 0]]
    with pytest.warns(mmf.MeshWarning, match=r"missing.*in step 0, and 2 more"):
        lines = mmf.pathlines(mesh, [wind] * 3, seeds)
    assert [line.ended for line in lines] == ["boundary", "gap", "gap"]
    assert_allclose([line.times[-1] for line in lines], [0.9, 0.6, 0], atol=1e-9)
    assert_allclose([line[-1, 0] for line in lines], [1, 0.7, 0.95], atol=1e-9)

    wind = np.tile([1.0, 0, 0], (2, len(x), 1))
    with pytest.warns(mmf.MeshWarning, match="reach a boundary or a gap"):
        assert_array_equal(np.isnan(mmf.ftle(mesh, wind, duration=0.25).ftle.vertices), x > 0.75)
    with pytest.raises(mmf.FieldError, match="shorter duration"):
        mmf.ftle(mesh, 2 * wind)


def test_a_step_without_data_ends_the_paths_only_when_they_reach_it():
    mesh = sphere(2)
    flow = np.array([rotation(mesh.vertices)] * 6)
    flow[3] = np.nan
    with pytest.warns(mmf.MeshWarning, match="no data"):
        (line,) = mmf.pathlines(mesh, flow, [1, 0, 0])
    assert (line.ended, line.times[-1]) == ("gap", 2)
    assert_allclose(line[-1], [np.cos(2), np.sin(2), 0], atol=2e-3)


def test_a_particle_crosses_creases_and_slides_along_them():
    cube = trimesh.creation.box().subdivide().subdivide()
    (line,) = mmf.pathlines(cube, [np.tile([1.0, 0, 0.5], (len(cube.vertices), 1))] * 3, [-0.4, -0.5, 0.3])
    assert line.ended == "time"
    assert_allclose(line[-1], [0.5, -0.5, 0.5], atol=1e-6)
    assert np.interp(0.7, line.times, line[:, 0]) == pytest.approx(0.3, abs=1e-6)


def test_particles_ride_on_a_mesh_that_moves():
    ball, times = sphere(3, 0.2), np.linspace(0, 1, 9)
    mesh = moving(ball, [np.exp(t) * ball.vertices for t in times])
    flow = np.array([np.exp(t) * rotation(ball.vertices) for t in times])
    (line,) = mmf.pathlines(mesh, flow, [1, 0, 0], times=times)
    exact = np.exp(line.times)[:, None] * np.column_stack([np.cos(line.times), np.sin(line.times), 0 * line.times])
    assert_allclose(line, exact, atol=2e-4)
    assert_allclose(mmf.ftle(mesh, flow, times=times).ftle.vertices, 1, atol=1e-3)


def test_memory_does_not_grow_with_the_steps():
    mesh = sphere(2)
    surface = mmf.Surface(mesh)

    def peak(count):
        times = np.linspace(0, 1, count)
        tracemalloc.start()
        mmf.ftle(surface, (rocking(np.array(mesh.vertices), time) for time in times), times=times)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    peak(6)
    assert peak(60) < 1.3 * peak(6)


def test_a_path_is_copied_and_saved_with_its_times(tmp_path):
    mesh = sphere(2)
    lines = mmf.pathlines(mesh, iter([rotation(mesh.vertices)] * 2))
    assert len(lines) > 250
    for other in (copy.deepcopy(lines[0]), pickle.loads(pickle.dumps(lines[0]))):
        assert_array_equal(other.times, lines[0].times)
    assert type(lines[0][1:]) is type(lines[0] + 1) is np.ndarray
    mmf.save(lines[:1], tmp_path / "paths.csv")
    rows = list(csv.DictReader((tmp_path / "paths.csv").read_text().splitlines()))
    assert [float(row["time"]) for row in rows] == lines[0].times.tolist()
    assert {row["ended"] for row in rows} == {"time"}


@pytest.mark.parametrize("function", [mmf.pathlines, mmf.ftle])
@pytest.mark.parametrize(
    ("given", "keywords", "message"),
    [
        (lambda w: w, {}, "at least 2 steps"),
        (lambda w: iter([w]), {}, "at least 2 steps"),
        (lambda w: iter([]), {}, "at least 2 steps"),
        (lambda w: [w] * 3, {"times": [0, 2, 1]}, "3 increasing numbers"),
        (lambda w: iter([w] * 3), {"times": [0, 1]}, "more steps than the 2 times"),
        (lambda w: [w] * 3, {"duration": 5}, "not within the series, whose times go from 0 to 2"),
        (lambda w: iter([w] * 3), {"duration": 5}, "not within the series"),
        (lambda w: iter([w] * 3), {"start": -1}, "not within the series"),
        (lambda w: [w] * 3, {"duration": 0}, "is empty"),
        (lambda w: [w] * 3, {"times": [0, 1e9, 2e9]}, "units"),
    ],
)
def test_bad_input_is_explained(function, given, keywords, message):
    mesh = sphere(1)
    with pytest.raises(ValueError, match=message):
        function(mesh_of(mesh.vertices, mesh.faces), given(rotation(mesh.vertices)), **keywords)


DAYS = np.array(["2016-02-28", "2016-02-29", "2016-03-02"], "datetime64[D]")


@pytest.mark.parametrize("times", [DAYS, DAYS - DAYS[0], DAYS.tolist(), (DAYS - DAYS[0]).tolist()])
def test_dates_and_durations_are_seconds(times, tmp_path):
    mesh = sphere(2)
    flow = np.array([np.cross([0, 0, 1e-5], mesh.vertices)] * 3)
    (path,) = mmf.pathlines(mesh, flow, [[1, 0, 0]], times=times)
    assert_allclose(path[-1], [np.cos(2.592), np.sin(2.592), 0], atol=1e-2)

    mesh.vertex_attributes.update({f"w_{step}": (1 + step) * each for step, each in enumerate(flow)})
    mmf.save(mesh, tmp_path / "run.pvd", times=times)
    assert_array_equal(mmf.load(tmp_path / "run.pvd").metadata["field_data"]["times"], [0, 86400, 259200])


@pytest.mark.parametrize("speed", [1e-5, 1e3])
def test_a_flow_in_other_units_than_its_mesh_and_times_is_doubted(speed):
    mesh = sphere(2)
    flow = np.array([np.cross([0, 0, speed], mesh.vertices)] * 2)
    for follow in (mmf.pathlines, mmf.ftle):
        with pytest.warns(mmf.MeshWarning, match="pass times= as seconds or dates"):
            follow(mesh, flow, duration=1e-3)
