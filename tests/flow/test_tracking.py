import tracemalloc

import numpy as np
import pytest

import mmf_plugin as mmf
from tests import shapes
from tests.flow.fields import TILT, planar, plate, random_wave, six_zeros

pytestmark = pytest.mark.filterwarnings("ignore:.*(noise|noisy)")


def fold(mesh, times):
    """(x^2 - t, -y): a saddle and a sink are born at t = 0."""
    return np.array([planar(mesh, lambda z, t=t: z.real**2 - t - 1j * z.imag) for t in times])


def assert_consistent(tracks, steps, closed):
    """Tracks are unbroken, partners agree on their event, and an event with partners conserves the index."""
    for number, track in enumerate(tracks):
        first, last = track.frames[[0, -1]]
        assert track.frames.tolist() == list(range(first, first + len(track.points)))
        assert {point.index for point in track.points} == {track.index}
        assert (track.birth is None, track.death is None) == (first == 0, last == steps - 1)
        for event, earliest, sign in [(track.birth, first - 1, 1), (track.death, last, -1)]:
            if event is not None:
                assert earliest <= event.frame <= earliest + 1
                change = sign * track.index
                for partner in (tracks[other] for other in event.partners):
                    born = partner.frames[0] == earliest + 1
                    shared = partner.birth if born else partner.death
                    assert (shared.frame, number in shared.partners) == (event.frame, True)
                    change += partner.index if born else -partner.index
                assert change == 0 or not (closed or event.partners)


def assert_every_point_is_on_one_track(tracks, points_of_steps):
    on_tracks = [(k, *p.position) for track in tracks for k, p in zip(track.frames, track.points, strict=True)]
    assert sorted(on_tracks) == sorted((k, *p.position) for k, points in enumerate(points_of_steps) for p in points)


@pytest.mark.parametrize("start", [-0.2, -0.23])
@pytest.mark.parametrize("jitter", [0, 0.2])
def test_a_saddle_and_a_sink_are_born_together(start, jitter):
    mesh = plate(12, jitter=jitter)
    times = start + 0.1 * np.arange(8)
    tracks = mmf.track_critical_points(mesh, fold(mesh, times))
    assert sorted(track.points[0].kind for track in tracks) == ["saddle", "sink"]
    for track in tracks:
        assert track.frames.tolist() == [3, 4, 5, 6, 7]
        np.testing.assert_allclose(track.positions, np.outer(np.sqrt(times[3:]), [-track.index, 0, 0]), atol=1e-8)
        np.testing.assert_array_equal(track.points, [point.position for point in track.points])
        assert start + 0.1 * track.birth.frame == pytest.approx(0, abs=1e-3)
        assert np.linalg.norm(track.birth.position) < 0.03
    assert_consistent(tracks, 8, closed=True)


@pytest.mark.parametrize("size", [1e-90, 1, 1e90])
def test_backwards_in_time_they_annihilate(size):
    mesh = plate(12)
    tracks = mmf.track_critical_points(mesh, size * fold(mesh, [0.3, 0.1, -0.1]))
    assert [(track.birth, track.death.partners) for track in tracks] == [(None, (1,)), (None, (0,))]
    assert tracks[0].death.frame == pytest.approx(1.5, abs=0.01)


def test_points_keep_their_identity_when_another_is_nearer():
    mesh = plate(16)
    # A row of points drifts by far more than their spacing in one step.
    series = [planar(mesh, lambda z, y=y: np.sin(6 * z.real - 2 * y) + 1j * (z.imag - y)) for y in (-0.6, 0.6)]
    inner = [track for track in mmf.track_critical_points(mesh, series) if len(track.points) == 2]
    assert len(inner) == 3
    np.testing.assert_allclose([np.diff(track.positions[:, 0]) for track in inner], 0.4, atol=1e-2)


def test_a_point_enters_and_leaves_by_the_boundary():
    mesh = plate(6)
    series = [planar(mesh, lambda z, x=x: 1j * (z - x - 0.1j)) for x in np.linspace(-1.25, 1.25, 6)]
    (track,) = mmf.track_critical_points(mesh, series)
    assert track.frames.tolist() == [1, 2, 3, 4]
    for event, frame, x in [(track.birth, 0.5, -1), (track.death, 4.5, 1)]:
        assert (event.frame, event.partners) == (pytest.approx(frame), ())
        np.testing.assert_allclose(event.position, [x, 0.1, 0], atol=1e-6)


def test_a_track_ends_at_a_gap_and_the_warning_comes_once():
    mesh = plate(20, jitter=0)
    series = np.array([planar(mesh, lambda z, x=x: z - x - 0.03j) for x in (-0.6, -0.3, 0.3, 0.6)])
    series[:, np.abs(mesh.vertices[:, 0]) < 0.01] = np.nan
    with pytest.warns(mmf.MeshWarning, match="missing.*in step 0, and 3 more") as caught:
        before, after = mmf.track_critical_points(mesh, series)
    assert len(caught) == 1
    assert (before.death.position[0], after.birth.position[0]) == pytest.approx((-0.1, 0.1), abs=0.02)
    assert before.death.partners == after.birth.partners == ()


def test_a_double_point_splits_in_two():
    mesh = plate(10)
    tracks = mmf.track_critical_points(mesh, [planar(mesh, lambda z, t=t: (z - 0.03) ** 2 - t) for t in (0, 0.2)])
    assert [track.index for track in tracks] == [2, 1, 1]
    assert tracks[0].death.partners == (1, 2)
    assert_consistent(tracks, 2, closed=True)


def test_every_form_of_a_series_gives_the_same_tracks():
    mesh = shapes.sphere(2, jitter=0.2)
    axes = [TILT @ [np.sin(t), 0, np.cos(t)] for t in np.linspace(0, 2, 4)]
    series = np.array([np.cross(axis, mesh.vertices) for axis in axes])
    mesh.vertex_attributes.update({f"w_{5 * k}": step for k, step in enumerate(series)})
    with_slope = series + six_zeros(mesh.vertices)
    for given in (
        series,
        "w_*",
        list(mesh.vertex_attributes),
        iter(series),
        lambda points: np.array([np.cross(axis, points) for axis in axes]),
        mmf.helmholtz_hodge_decomposition(mesh, with_slope, store=False).incompressible,
        (mmf.helmholtz_hodge_decomposition(mesh, step, store=False, order=5).incompressible for step in with_slope),
    ):
        north, south = sorted(mmf.track_critical_points(mesh, given), key=lambda track: -track.points[0].curl)
        np.testing.assert_allclose([north.positions, -south.positions], [axes, axes], atol=5e-3)


@pytest.mark.parametrize("order", [1, 4])
@pytest.mark.parametrize("mesh", [shapes.ellipsoid(2), shapes.torus(16, 8, 0.2)], ids=["ellipsoid", "torus"])
@pytest.mark.filterwarnings("ignore:The field is mostly normal")
def test_the_index_is_conserved_whatever_the_field(mesh, order):
    random = np.random.default_rng(order)
    surface = mmf.Surface(mesh, order)
    vectors = random.normal(size=(4, *mesh.vertices.shape)).cumsum(axis=0)
    for series in (vectors, mmf.covariant_gradient(surface, vectors[..., 0]).gradient):
        tracks = mmf.track_critical_points(surface, series)
        assert_consistent(tracks, 4, closed=True)
        assert_every_point_is_on_one_track(tracks, [mmf.critical_points(surface, series[k]) for k in range(4)])


@pytest.mark.parametrize(("jitter", "advance"), [(0, 0), (0.2, 0), (0.2, 3)])
def test_two_rotors_meet_and_annihilate(jitter, advance):
    mesh = shapes.sphere(3, jitter)
    x, _, z = mesh.vertices.T
    times = np.linspace(0, 1.2, 9)
    phases = np.angle([(x + 1j * (z - t)) * np.exp(1j * advance * k) for k, t in enumerate(times)])
    tracks = mmf.track_critical_points(mesh, phases, period=2 * np.pi)
    assert sorted(track.index for track in tracks) == [-1, 1]
    for track in tracks:
        t = times[track.frames]
        exact = np.column_stack([0 * t, -track.index * np.sqrt(1 - t**2), t])
        assert np.linalg.norm(track.positions - exact, axis=1).max() < 0.1 * mesh.edges_unique_length.mean()
        assert t[-1] == pytest.approx(0.9)
        assert 0.15 * track.death.frame == pytest.approx(1, abs=0.07)
        assert np.linalg.norm(track.death.position - [0, 0, 1]) < mesh.edges_unique_length.max()
    assert_consistent(tracks, 9, closed=True)


def test_smoothing_a_gradient_smooths_its_phase_and_leaves_the_real_rotors():
    mesh = shapes.sphere(3, jitter=0.2)
    x, _, z = mesh.vertices.T
    noise = np.random.default_rng(0).normal(scale=0.8, size=(2, len(x)))
    phases = np.angle([x + 1j * (z - t) for t in (0, 0.2)]) + noise
    gradient = mmf.covariant_gradient(mesh, phases, 2 * np.pi, smoothing=0).gradient
    tracks = sorted(mmf.track_critical_points(mesh, gradient, smoothing=0.8), key=lambda track: -track.strength)
    assert len(tracks) < len(mmf.track_critical_points(mesh, gradient)) / 3
    assert sorted((track.index, len(track.points)) for track in tracks[:2]) == [(-1, 2), (1, 2)]


def test_the_rotors_of_a_random_wave_are_all_on_tracks():
    mesh = shapes.ellipsoid(3)
    first, second = (random_wave(mesh, seed, 4) for seed in (0, 1))
    phases = np.angle([np.cos(t) * first + np.sin(t) * second for t in (0, 0.3, 0.6, 0.9)])
    gradient = mmf.covariant_gradient(mesh, phases, 2 * np.pi, smoothing=0).gradient
    tracks = mmf.track_critical_points(mesh, gradient)
    assert_consistent(tracks, 4, closed=True)
    rotors = [[point for point in mmf.critical_points(mesh, gradient[k]) if point.kind == "vortex"] for k in range(4)]
    assert_every_point_is_on_one_track(tracks, rotors)
    assert all(np.sign(point.curl) == track.index for track in tracks for point in track.points)
    assert any(track.birth for track in tracks)


@pytest.mark.filterwarnings("ignore::mmf_plugin.MeshWarning")
def test_every_point_of_a_heartbeat_is_on_one_track(data):
    mesh = mmf.load(data / "aorta_wss_wssnet.vtp")
    tracks = mmf.track_critical_points(mesh, "wss_*")
    assert_consistent(tracks, 8, closed=False)
    assert_every_point_is_on_one_track(tracks, [mmf.critical_points(mesh, f"wss_{k}") for k in range(8)])


def test_memory_does_not_grow_with_the_steps():
    mesh = shapes.sphere(2, jitter=0.2)
    surface = mmf.Surface(mesh)

    def peak(steps):
        tracemalloc.start()
        mmf.track_critical_points(surface, (np.cross([0.1 * k, 0, 1], mesh.vertices) for k in range(steps)))
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    peak(2)
    assert peak(20) < 1.2 * peak(4)


def test_what_is_no_series_is_refused():
    mesh = shapes.sphere(1)
    mesh.vertex_attributes["spin"] = spin = shapes.rotation(mesh.vertices)
    for given in (spin, "spin", [spin], [], shapes.rotation, mmf.Surface(mesh).field(spin)):
        with pytest.raises(mmf.FieldError, match="at least 2 steps"):
            mmf.track_critical_points(mesh, given)
    with pytest.raises(mmf.FieldError, match="pass period="):
        mmf.track_critical_points(mesh, spin.T)
    with pytest.raises(mmf.FieldError, match=r"in step 1 of the series.*has 5 rows"):
        mmf.track_critical_points(mesh, [spin, spin[:5]])
    with pytest.raises(mmf.FieldError, match="no attribute 'w_\\*'"):
        mmf.track_critical_points(mesh, "w_*")
