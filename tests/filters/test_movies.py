"""The velocity of waves and of patterns in movies, against exact answers."""

import numpy as np
import pytest
import xarray
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

import mmf_plugin as mmf
from tests.shapes import moving, plane, relative_error, sphere

K = np.array([9.0, 5.0, 0])
OMEGA = 2 * np.pi * 10
VELOCITY = OMEGA * K / (K @ K)
SHEET = plane(24, 0.2)
SHAPES = {"sine": np.cos, "spike": lambda phase: np.exp(2 * np.cos(phase)) + 0.5 * np.sin(2 * phase)}


def phases(times, mesh=SHEET):
    return OMEGA * np.asarray(times)[:, None] - mesh.vertices @ K


def worst_step(found, exact):
    return max(relative_error(step, np.broadcast_to(exact, step.shape)) for step in found)


@pytest.mark.parametrize(
    ("shape", "steps", "cycles"), [("sine", 8, 1.1), ("sine", 23, 2.3), ("sine", 20, 4.6), ("spike", 45, 2.7)]
)
def test_a_plane_wave_has_its_velocity_in_every_step(shape, steps, cycles):
    times = np.arange(steps) * cycles / steps / 10
    baseline = 100 + np.random.default_rng(0).normal(size=len(SHEET.vertices))
    gain = 1 + SHEET.vertices[:, 0] ** 2
    wave = mmf.wave_velocity(SHEET, baseline + gain * SHAPES[shape](phases(times)), times=times, store=False)
    assert worst_step(wave.velocity.vertices, VELOCITY) < 0.01
    assert_allclose(wave.summary()["median_speed"], np.linalg.norm(VELOCITY), rtol=0.01)
    assert wave.summary()["frequency"] == pytest.approx(10, rel=0.01)
    if shape == "sine":
        assert np.abs(np.angle(np.exp(1j * (wave.phase.vertices - phases(times))))).max() < 0.02


def test_dropped_frames_and_uneven_times_change_little():
    times = (np.arange(30) + np.random.default_rng(0).uniform(-0.2, 0.2, 30)) / 120
    movie = np.cos(phases(times))
    movie[11] = np.nan
    with pytest.warns(mmf.MeshWarning, match="no data"):
        velocity = mmf.wave_velocity(SHEET, movie, times=times, store=False).velocity.vertices
    assert np.isnan(velocity[11]).all()
    assert worst_step(np.delete(velocity, 11, axis=0), VELOCITY) < 0.01


@pytest.mark.parametrize("sign", [1, -1])
def test_a_phase_may_rise_or_fall(sign):
    times = [0, 0.02, 0.03]
    wave = mmf.wave_velocity(SHEET, np.degrees(sign * phases(times)) % 360, 360, times=times, store=False)
    assert worst_step(wave.velocity.vertices, VELOCITY) < 1e-9


@pytest.mark.filterwarnings("ignore:Removed noise")
def test_a_noisy_wave_has_gaps_where_only_noise_is():
    times, x = np.arange(40) / 100, SHEET.vertices[:, 0]
    movie = np.cos(phases(times)) * (x < 0.6) + 0.1 * np.random.default_rng(0).normal(size=(40, len(x)))
    velocity = mmf.wave_velocity(SHEET, movie, times=times, store=False).velocity.vertices
    assert np.isnan(velocity[:, x > 0.65]).all()
    assert worst_step(velocity[:, x < 0.5], VELOCITY) < 0.05


@pytest.mark.filterwarnings("ignore:Removed")
@pytest.mark.parametrize("noise", [0, 0.02])
def test_a_standing_wave_has_a_phase_and_no_velocity(noise):
    pattern = np.cos(SHEET.vertices @ K / 2)
    movie = np.cos(0.7 * np.arange(24))[:, None] * pattern
    wave = mmf.wave_velocity(SHEET, movie + noise * np.random.default_rng(0).normal(size=movie.shape), store=False)
    assert np.isnan(wave.speed.vertices).mean() > (0.9 if noise else 0.999)
    assert np.isfinite(wave.phase.vertices).mean() > 0.95


def test_the_rotors_of_a_movie_are_tracked():
    mesh = sphere(3, 0.2)
    x, y, _ = (mesh.vertices - [0.03, 0.02, 0]).T
    wave = mmf.wave_velocity(mesh, np.real(np.exp(0.8j * np.arange(12))[:, None] * (x - 1j * y)))
    away = np.hypot(x, y) > 0.5
    assert_allclose(wave.speed.vertices[:, away] / np.hypot(x, y)[away], 0.8, rtol=0.06)
    for series in (wave.phase, wave.velocity):
        tracks = mmf.track_critical_points(mesh, series)
        assert sorted((track.index, len(track.frames)) for track in tracks) == [(-1, 12), (1, 12)]
        assert_allclose([track.positions[:, :2] - [0.03, 0.02] for track in tracks], 0, atol=0.05)


def test_a_wave_is_faster_on_a_mesh_that_has_grown():
    times, sizes = np.arange(3) / 100, [1, 1.5, 2]
    mesh = moving(SHEET, [size * SHEET.vertices for size in sizes])
    velocity = mmf.wave_velocity(mesh, phases(times) % (2 * np.pi), 2 * np.pi, times=times).velocity
    assert_allclose(velocity.integral(), np.outer(np.power(sizes, 3), VELOCITY), atol=1e-8)


def sheared(mesh, noise=0.0, step=0.02):
    """Five frames of a pattern on a sphere whose latitudes turn at different rates, and their velocity."""
    random = np.random.default_rng(0)
    waves, shifts = random.normal(size=(3, 12)) * 4, random.uniform(0, 2 * np.pi, 12)
    axis = np.array([0.6, 0, 0.8])
    spins = np.outer(1 + 0.5 * np.sin(2 * mesh.vertices @ axis), axis)
    times = step * np.arange(-2, 3)
    sources = [Rotation.from_rotvec(-time * spins).apply(np.array(mesh.vertices)) for time in times]
    movie = np.array([np.sin(points @ waves + shifts).sum(axis=1) for points in sources])
    return movie + noise * movie.std() * random.normal(size=movie.shape), times, np.cross(spins, mesh.vertices)


@pytest.mark.filterwarnings("ignore:Removed noise")
@pytest.mark.parametrize(("noise", "ceiling"), [(0, 0.02), (0.02, 0.08)])
def test_optical_flow_finds_a_shear_with_no_options(noise, ceiling):
    mesh = sphere(4, 0.2)
    movie, times, exact = sheared(mesh, noise)
    assert relative_error(mmf.optical_flow(mesh, movie, times=times).velocity.vertices[2], exact) < ceiling


def test_a_blob_moves_and_its_blank_background_has_gaps():
    mesh = plane(40, 0.2)
    offsets = mesh.vertices - [0.4, 0.4, 0] - np.multiply.outer(np.arange(4), [[0.01, 0.005, 0]])
    velocity = mmf.optical_flow(mesh, np.exp(-(offsets**2).sum(axis=2) / 0.02)).velocity.vertices
    radii = np.linalg.norm(offsets[1], axis=1)
    assert np.isnan(velocity[1, radii > 0.6]).all()
    assert worst_step(velocity[:, radii < 0.2], [0.01, 0.005, 0]) < 0.03


def test_stripes_move_across_themselves():
    times = np.arange(5) / 500
    velocity = mmf.optical_flow(SHEET, np.cos(phases(times)), times=times, store=False).velocity.vertices
    assert_allclose(velocity[2] @ K, OMEGA, rtol=0.01)
    assert np.abs(np.cross(velocity[2], K)).max() < 0.1 * OMEGA  # nothing shows a motion along them


@pytest.mark.parametrize(
    ("function", "movie", "message"),
    [
        (mmf.wave_velocity, np.cos(phases(np.arange(5) / 80)), "at least 8 steps"),
        (mmf.optical_flow, SHEET.vertices[:, 0], "at least 2 steps"),
        (mmf.wave_velocity, np.tile(SHEET.vertices[:, 0], (9, 1)), "nothing oscillates"),
        (mmf.optical_flow, np.full((3, len(SHEET.vertices)), 7.3), "no contrast"),
    ],
)
def test_bad_input_is_explained(function, movie, message):
    with pytest.raises(mmf.FieldError, match=message):
        function(SHEET, movie)


def drifting_sea():
    """A regional grid, and five days of a pattern that turns about the pole at 1e-8 radians a second."""
    lat, lon = np.linspace(60, 66, 25), np.linspace(0, 12, 25)
    days = np.arange("2016-02-01", "2016-02-06", dtype="datetime64[D]").astype("datetime64[ns]")
    x = lon - np.degrees(1e-8 * 86400 * np.arange(5))[:, None, None]
    movie = xarray.DataArray(np.sin(x / 2) + np.cos(lat[:, None] + x / 3), {"time": days, "lat": lat, "lon": lon})
    mesh = mmf.globe_mesh(lat, lon, 6.371e6)
    return mesh, movie, np.cross([0, 0, 1e-8], mesh.vertices)


@pytest.mark.parametrize("order", [("time", "lat", "lon"), ("lon", "lat", "time")])
def test_an_xarrays_dates_are_its_times_in_seconds(order):
    mesh, movie, exact = drifting_sea()
    velocity = mmf.optical_flow(mesh, movie.transpose(*order), store=False).velocity
    assert_allclose(velocity.times, 86400 * np.arange(5))
    assert worst_step(velocity.vertices, exact) < 0.05
    assert_allclose(mmf.optical_flow(mesh, movie, times=np.arange(5), store=False).velocity.times, np.arange(5))


def test_a_fjord_one_value_wide_does_not_hide_the_open_sea():
    mesh, movie, exact = drifting_sea()
    movie[:, 6:12, 12:] = movie[:, 13:19, 12:] = movie[:, 12, 19:] = np.nan
    movie[:, 12, 13:19] += 30 * np.linspace(0, 1, 6) ** 3
    with pytest.warns(mmf.MeshWarning):
        velocity = mmf.optical_flow(mesh, movie, store=False, smoothing=0).velocity.vertices
    is_open = np.tile(np.arange(25) < 6, 25)
    assert worst_step(velocity[:, is_open], exact[is_open]) < 0.3
    assert np.isnan(velocity.reshape(5, 25, 25, 3)[:, 12, 14:]).all()
