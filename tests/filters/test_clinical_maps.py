"""Samples and times as a clinic records them: with wrong points, lines of block, scars and coarse ticks. mm and ms."""

import numpy as np
import pytest
from scipy.interpolate import RBFInterpolator

import mmf_plugin as mmf
from mmf_plugin.command.cli import main
from mmf_plugin.errors import collecting_warnings, quietly
from tests.shapes import grid, mesh_of, rms, sphere

SHEET = grid(lambda a, b: (50 * a, 50 * b, 0 * a), 36, 36, jitter=0.2)
POINTS = np.array(SHEET.vertices)
SURFACE = mmf.Surface(SHEET)
SPEED = 0.6
FOCUS = np.array([38.0, 8, 0])
TIP = np.array([12.0, 25.3, 0])
"""A line of block runs from here to the side x = 50."""


def focal(points):
    return np.linalg.norm(points - FOCUS, axis=1) / SPEED


def round_the_tip(points):
    to_points, to_tip = points - FOCUS, TIP - FOCUS
    is_hidden = (points[:, 1] > TIP[1]) & (np.cross(to_tip, to_points)[:, 2] < 0)
    return np.where(is_hidden, focal(TIP[None]) + np.linalg.norm(points - TIP, axis=1) / SPEED, focal(points))


def recorded(wave, count, seed, noise=1.0):
    random = np.random.default_rng(seed)
    places = random.uniform(0, 50, (count, 3)) * [1, 1, 0]
    return places, wave(places) + noise * random.normal(size=count), random


@pytest.mark.parametrize("seed", range(3))
def test_wrong_annotations_are_found_and_cost_next_to_nothing(seed):
    places, times, random = recorded(focal, 400, seed)
    clean = mmf.interpolate_samples(SURFACE, places, times)
    assert (clean.outliers.any(), clean.blocks) == (False, [])
    times[:20] += random.choice([-1, 1], 20) * random.uniform(15, 100, 20)
    times[20] = np.nan
    with collecting_warnings() as said:
        spoilt = mmf.interpolate_samples(SURFACE, places, times)
    assert [warning.code for warning in said] == ["gaps", "outliers"]
    assert spoilt.outliers[:20].sum() >= 18
    assert spoilt.summary()["outliers"] == spoilt.outliers[:20].sum()
    assert rms(spoilt.estimate.vertices - focal(POINTS)) < 1.3 * rms(clean.estimate.vertices - focal(POINTS))


@pytest.mark.parametrize("kind", ["vector", "line", "phase"])
def test_outliers_of_every_kind_of_field(kind):
    ball = sphere(3, 0.2)
    random = np.random.default_rng(0)
    places = np.array(ball.vertices[:400])
    values = 3 * places[:, 0] if kind == "phase" else np.cross([0, 0, 1], places) + np.cross([0.5, 0, 0], places)
    wrong = np.flatnonzero(np.abs(places[:, 2]) < 0.3)[::12]
    values[wrong] = (
        values[wrong] + 2.5 if kind == "phase" else values[wrong] + 1.5 * np.cross(places[wrong], values[wrong])
    )
    values += 0.02 * random.normal(size=values.shape)
    values = {"phase": values % (2 * np.pi), "vector": values}.get(kind, (values.T * random.choice([-1, 1], 400)).T)
    keywords = {"phase": {"period": 2 * np.pi}, "line": {"symmetry": 2}, "vector": {}}[kind]
    with pytest.warns(mmf.MeshWarning, match="Set aside"):
        result = mmf.interpolate_samples(ball, places, values, **keywords)
    assert np.flatnonzero(result.outliers).tolist() == wrong.tolist()


def test_each_sample_may_have_its_own_noise():
    noise = np.resize([0.3, 6.0], 300)
    places, times, _ = recorded(focal, 300, 0, noise)
    weighted, even = (mmf.interpolate_samples(SURFACE, places, times, each) for each in (noise, 6.0))
    errors = [rms(result.estimate.vertices - focal(POINTS)) for result in (weighted, even)]
    assert errors[0] < errors[1] / 2
    assert 0.5 < errors[0] / rms(weighted.error.vertices) < 2
    for bad, message in ((noise[1:], "one for each of the 300"), (-noise, "at least 0")):
        with pytest.raises(ValueError, match=message):
            mmf.interpolate_samples(SURFACE, places, times, bad)


def test_a_sample_with_no_noise_is_kept_whatever_it_says():
    places, times, _ = recorded(focal, 200, 0)
    times[0] += 40
    result = mmf.interpolate_samples(SURFACE, places, times, np.arange(200) > 0)
    assert result.estimate.at(*SURFACE.locate(places[:1])) == pytest.approx(times[:1], abs=4)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("period", [None, 250])
def test_a_line_of_block_stays_sharp_and_local(seed, period):
    places, times, _ = recorded(round_the_tip, 500, seed)
    times = (times + 200) % period if period else times
    result = mmf.interpolate_samples(SURFACE, places, times, period=period)
    (line,) = result.blocks
    assert np.abs(line[:, 1] - TIP[1]).max() < 2 * 50 / 500**0.5  # twice the electrodes' spacing
    assert line[:, 0].min() < TIP[0] + 10 and line[:, 0].max() == pytest.approx(50)  # noqa: PT018

    distance = np.hypot(POINTS[:, 1] - TIP[1], np.maximum(TIP[0] - POINTS[:, 0], 0))
    misses = result.estimate.vertices - round_the_tip(POINTS)
    misses = (misses - 200 + period / 2) % period - period / 2 if period else misses
    assert np.mean(np.abs(misses[distance < 2]) < 2 * result.error.vertices[distance < 2]) > 0.8
    velocity = mmf.conduction_velocity(SURFACE, result.estimate)
    assert np.median(np.abs(velocity.speed.vertices / SPEED - 1)[distance > 8]) < 0.06

    (source,) = (point for point in mmf.critical_points(SURFACE, velocity.velocity) if point.kind == "source")
    assert np.linalg.norm(source.position - FOCUS) < 2
    for path in mmf.streamlines(SURFACE, velocity.velocity, [[x, 15, 0] for x in (34, 38, 44)]):
        assert path[:, 1].max() < line[:, 1].max()


def test_its_figure_has_the_outliers_the_block_and_the_step_of_the_isochrones(tmp_path, monkeypatch):
    from mmf_plugin.viewer.pictures import writing

    places, times, _ = recorded(round_the_tip, 500, 0)
    times[places[:, 1].argmax()] -= 60
    with quietly():
        result = mmf.interpolate_samples(SURFACE, places, times, name="activation_time")
    figures = []
    monkeypatch.setattr(writing, "write", lambda painter, *how: figures.append(painter.figure(*how[:3])))
    mmf.show(result, tmp_path / "map.png")
    tile = figures[0].tiles[0]
    assert ("outliers" in tile.markers, "block" in tile.strokes, tile.note) == (True, True, "isochrones every 5")


def test_a_real_atrium_with_wrong_points_and_a_scar(data):
    mesh = mmf.load(data / "atrium_fibernet.vtk")
    surface, points = mmf.Surface(mesh), np.array(mesh.vertices)
    times, scarred = (np.ravel(mesh.vertex_attributes[name]) for name in ("activation_times", "activation_times_scar"))
    random = np.random.default_rng(0)
    chosen = random.choice(len(points), 1000, replace=False)
    noise = random.normal(0, 2, 1000)
    noisy = times[chosen] + noise
    spoilt = np.concatenate([random.uniform(0, times.max(), 50), noisy[50:]])
    with quietly():
        clean, robust = (mmf.interpolate_samples(surface, points[chosen], values) for values in (noisy, spoilt))
    assert rms(robust.estimate.vertices - times) < 1.3 * rms(clean.estimate.vertices - times)
    assert robust.outliers[np.abs(spoilt - noisy) > 20].mean() > 0.9
    assert robust.outliers[50:].mean() < 0.02

    def speed_error(estimate):
        found, exact = (mmf.conduction_velocity(surface, t, smoothing=0).speed.vertices for t in (estimate, scarred))
        return np.nanmedian(np.abs(found / exact - 1))

    peer = RBFInterpolator(points[chosen], scarred[chosen] + noise, smoothing=10)(points)
    ours = mmf.interpolate_samples(surface, points[chosen], scarred[chosen] + noise).estimate
    assert speed_error(ours) < speed_error(peer)


def test_each_step_is_fitted_and_covered_whether_it_is_quiet_loud_or_rough():
    ball = sphere(3, 0.2)
    x, y, z = np.array(ball.vertices).T
    truth = np.array([0.01 * x] * 20)
    truth[5], truth[11], truth[17] = 30 * x * y, 0.01 * np.sin(5 * z) * np.cos(4 * y), 0
    noise = np.where(np.arange(20) == 5, 0.5, 5e-4)[:, None] * np.random.default_rng(0).normal(size=(20, 250))
    result = mmf.interpolate_samples(ball, ball.vertices[:250], truth[:, :250] + noise)
    actual, stated = (
        np.sqrt(np.mean(each**2, axis=1)) for each in (result.estimate.vertices - truth, result.error.vertices)
    )
    assert (actual < 2.5 * stated).all(), actual / stated
    assert (actual < 1.5 * noise.std(axis=1)).all(), actual / noise.std(axis=1)


@pytest.mark.parametrize("tick", [1, 2.5, 8])
@pytest.mark.parametrize("period", [None, 40])
def test_times_in_whole_ticks_give_the_speed(tick, period):
    fine = grid(lambda a, b: (50 * a, 50 * b, 0 * a), 70, 70, jitter=0.2)
    times = tick * np.round(fine.vertices @ [0.8, 0.6, 0] / (1.2 if tick < 8 else 0.5) / tick)
    if period and tick == 8:
        period = 80
    with pytest.warns(mmf.MeshWarning, match=f"noise of about {tick / 12**0.5:.2g}"):
        speed = mmf.conduction_velocity(fine, times % period if period else times, period=period).speed
    for values in (speed.vertices, speed.faces):
        assert np.quantile(np.abs(values / (1.2 if tick < 8 else 0.5) - 1), 0.9) < 0.25


def test_labels_are_no_ticks():
    labels = np.random.default_rng(0).permutation(25)[(POINTS[:, :2] // 10.1 @ [1, 5]).astype(int)]
    assert mmf.covariant_gradient(SURFACE, labels).summary()["field_noise"] == 0


def test_where_times_are_level_the_speed_is_unknown():
    with pytest.warns(mmf.MeshWarning, match="level in"):
        result = mmf.conduction_velocity(SURFACE, np.maximum(focal(POINTS), 15), errors=True)
    assert np.isnan(result.speed.vertices[focal(POINTS) < 5]).all()
    assert np.nanmin(result.speed.vertices) > 0 and np.nanmin(result.speed.faces) > 0  # noqa: PT018
    np.testing.assert_allclose(result.speed.vertices[focal(POINTS) > 30], SPEED, rtol=0.01)


def test_a_phase_that_grows_with_time_is_told_from_times_of_arrival():
    movie = (0.4 * np.arange(3)[:, None] - POINTS[:, 0] / 10) % (2 * np.pi)
    with pytest.warns(mmf.MeshWarning, match="negate the phase"):
        mmf.conduction_velocity(SURFACE, movie, period=2 * np.pi)
    assert (mmf.conduction_velocity(SURFACE, -movie, period=2 * np.pi).velocity.vertices[..., 0] > 0).all()


@pytest.mark.parametrize("start", [0, -30, -47, 1015])
def test_reentrant_times_come_back_in_their_window(start):
    def wave(points):
        return (focal(points) - start) % 60 + start

    places, times, _ = recorded(wave, 300, 0, noise=0)
    for field in (
        mmf.interpolate_samples(SURFACE, places, times, period=60).estimate,
        mmf.smooth_field(SURFACE, wave(POINTS), period=60).smoothed,
    ):
        assert np.quantile(np.abs(field.vertices - wave(POINTS)), 0.95) < 1


@pytest.mark.parametrize(
    ("factor", "outcome"),
    [(1000, pytest.raises(mmf.FieldError, match="units")), (10, pytest.warns(mmf.MeshWarning, match="units"))],
)
def test_points_in_smaller_units_are_noticed_on_a_flat_sheet(factor, outcome):
    places, times, _ = recorded(focal, 30, 0)
    with outcome:
        mmf.interpolate_samples(mesh_of(factor * POINTS, SHEET.faces), places, times)


def test_the_command_reports_the_noise_and_the_outliers(tmp_path, capsys):
    places, times, _ = recorded(focal, 300, 0, noise=2)
    times[:3] += 70
    np.savetxt(tmp_path / "lat.csv", np.column_stack([places, times]), delimiter=",", header="x,y,z,lat", comments="")
    mmf.save(SHEET, tmp_path / "a.vtp")
    assert (
        main(["velocity", str(tmp_path / "a.vtp"), str(tmp_path / "b.vtp"), "--samples", str(tmp_path / "lat.csv")])
        == 0
    )
    noise, rest = capsys.readouterr().out.partition("They have noise ")[2].split(", ", 1)
    assert float(noise) == pytest.approx(2, rel=0.15)
    assert rest.startswith("3 outliers and 0 lines of block")
