"""The critical points of a field that is known to be a gradient: persistence, kinds and rotors."""

import numpy as np
import pytest

import mmf_plugin as mmf
from tests import shapes
from tests.flow.fields import TILT, WEIGHTS, at, index_sum, plate, random_wave, six_zeros

pytestmark = pytest.mark.filterwarnings("ignore:.*(noise|noisy)")


def points_of_gradient(mesh, scalar, period=None, **options):
    gradient = mmf.covariant_gradient(mesh, scalar, period, store=False, smoothing=0).gradient
    return mmf.critical_points(mesh, gradient, **options)


def persistence_of_minima(mesh, values):
    """By the textbook sweep through the sorted vertices, largest first. The lowest minimum gets the whole range."""
    root, found = {}, [np.ptp(values)]

    def find(vertex):
        while root[vertex] != vertex:
            vertex = root[vertex]
        return vertex

    for vertex in np.argsort(values):
        below = sorted({find(other) for other in mesh.vertex_neighbors[vertex] if other in root}, key=values.item)
        found += [values[vertex] - values[younger] for younger in below[1:]]
        for joined in (vertex, *below):
            root[joined] = below[0] if below else vertex
    return sorted(found, reverse=True)


def test_strength_is_the_persistence_of_the_scalar():
    mesh = shapes.sphere(3, jitter=0.2)
    scalar = (mesh.vertices @ TILT.T) ** 2 @ WEIGHTS
    low, middle, high = WEIGHTS
    expected = [high - low] * 2 + [high - middle] * 2 + [middle - low] * 2
    gradient = mmf.covariant_gradient(mesh, scalar).gradient
    for field in (gradient, -gradient, mmf.conduction_velocity(mesh, scalar).velocity):
        assert [point.strength for point in mmf.critical_points(mesh, field)] == pytest.approx(expected, rel=1e-4)
    fast = mmf.conduction_velocity(mesh, 1e-12 * scalar).velocity
    assert [1e12 * point.strength for point in mmf.critical_points(mesh, fast)] == pytest.approx(expected, rel=1e-4)
    assert [point.kind for point in mmf.critical_points(mesh, gradient)[2:]] == ["sink", "saddle", "source", "saddle"]
    assert [point.kind for point in mmf.critical_points(mesh, -gradient)[2:]] == ["source", "saddle", "sink", "saddle"]


def test_the_parts_of_a_decomposition_have_the_persistence_of_their_potentials():
    mesh = shapes.sphere(3, jitter=0.2)
    slope = six_zeros(mesh.vertices)
    parts = mmf.helmholtz_hodge_decomposition(mesh, slope + 3 * np.cross(mesh.vertices, slope))
    for part, scale, kinds in [(parts.irrotational, 1, {"source", "sink"}), (parts.incompressible, 3, {"vortex"})]:
        points = mmf.critical_points(mesh, part)
        assert {point.kind for point in points} == kinds | {"saddle"}
        assert [point.strength / scale for point in points] == pytest.approx(np.repeat([1.25, 0.75, 0.5], 2), rel=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_noise_changes_no_strength_by_more_than_its_own_range(seed):
    mesh = shapes.sphere(3, jitter=0.2, seed=seed)
    scalar = (mesh.vertices @ TILT.T) ** 2 @ WEIGHTS + np.random.default_rng(seed).uniform(
        -0.1, 0.1, len(mesh.vertices)
    )
    points = points_of_gradient(mesh, scalar)
    assert len(points) > 12
    assert [point.strength for point in points[:6]] == pytest.approx(np.repeat([2.5, 1.5, 1], 2), abs=0.25)
    assert points[6].strength < 0.25
    assert {point.kind for point in points} == {"source", "sink", "saddle"}


@pytest.mark.parametrize("mesh", [shapes.ellipsoid(3), shapes.torus(40, 16, 0.2)], ids=["ellipsoid", "torus"])
def test_strengths_match_a_plain_sweep_and_any_threshold_keeps_the_index(mesh):
    scalar = random_wave(mesh, 0, 6).real
    points = points_of_gradient(mmf.Surface(mesh, order=1), scalar)
    for kind, sign in [("source", 1), ("sink", -1)]:
        expected = persistence_of_minima(mesh, sign * scalar)[:6]
        assert [point.strength for point in points if point.kind == kind][:6] == pytest.approx(
            expected, abs=1e-3 * scalar.std()
        )
    for share in (0, 0.03, 0.2, 0.5, 0.99):
        kept = points_of_gradient(mesh, scalar, min_strength=share * np.ptp(scalar))
        assert index_sum(kept) == mesh.euler_number
    assert len(kept) == 4 - mesh.euler_number


def test_a_dip_on_a_slope_is_as_strong_as_it_is_deep():
    mesh = plate(24)

    def scalar(x, y):
        return x - 0.8 * np.exp(-8 * (x**2 + y**2))

    x = np.linspace(-0.7, 0.2, 9001)
    along = scalar(x, 0)
    bottom = along[x > -0.2].min()
    top = along[x < -0.2].max()
    points = points_of_gradient(mesh, scalar(*mesh.vertices.T[:2]))
    assert [point.kind for point in points] == ["source", "saddle"]
    assert [point.strength for point in points] == pytest.approx([top - bottom] * 2, rel=1e-2)


def test_a_plateau_is_one_source_with_its_whole_depth():
    mesh = shapes.sphere(3, jitter=0.2)
    with pytest.warns(mmf.MeshWarning, match="zero throughout"):
        points = points_of_gradient(mesh, np.maximum(mesh.vertices[:, 2], -0.5), min_strength=0.3)
    assert sorted(point.kind for point in points) == ["sink", "source"]
    assert [point.strength for point in points] == pytest.approx([1.5, 1.5], abs=0.03)


def test_the_pacing_site_outranks_noise(data):
    mesh = mmf.load(data / "atrium_fibernet.vtk")
    times = mesh.vertex_attributes["activation_times"]
    for seed in (20, 21):
        points = points_of_gradient(mesh, times + 2 * np.random.default_rng(seed).normal(size=len(times)))
        first, second, *_ = (point for point in points if point.kind == "source")
        assert times[mesh.faces[first.face]].mean() < 15
        assert first.strength > 10 * second.strength


@pytest.mark.filterwarnings("ignore::mmf_plugin.MeshWarning")
def test_a_measured_map_of_times_has_no_vortices(data):
    mesh = mmf.load(data / "atrium_openep_lat.vtk")
    points = mmf.critical_points(mesh, mmf.conduction_velocity(mesh, "LAT").velocity)
    assert {point.kind for point in points} == {"source", "sink", "saddle"}
    assert points[0].strength <= 1.05 * (
        np.nanmax(mesh.vertex_attributes["LAT"]) - np.nanmin(mesh.vertex_attributes["LAT"])
    )


@pytest.mark.parametrize("passes", [0, 3, 20])
def test_every_rotor_is_found_with_its_sense(passes):
    mesh = shapes.ellipsoid(3 if passes else 2)
    wave = random_wave(mesh, passes, passes)
    turns = np.rint(np.angle(np.roll(wave[mesh.faces], -1, axis=1) / wave[mesh.faces]).sum(axis=1) / (2 * np.pi))
    gradient = mmf.covariant_gradient(mesh, np.degrees(np.angle(wave)), 360, smoothing=0).gradient
    points = mmf.critical_points(mesh, gradient)
    assert index_sum(points) == 2
    rotors = [point for point in points if point.kind == "vortex"]
    assert sorted(np.sign(rotor.curl) for rotor in rotors) == sorted(turns[turns != 0])
    for face in np.flatnonzero(turns):
        same_sense = np.array([rotor.position for rotor in rotors if rotor.curl * turns[face] > 0])
        assert np.linalg.norm(same_sense - mesh.triangles_center[face], axis=1).min() < mesh.edges_unique_length.max()


@pytest.mark.parametrize(
    "wave",
    [lambda z: z, lambda z: (z + 0.6 * z.conj()) * np.exp(4j * z.real), lambda z: z.conj() * np.exp(4j * abs(z))],
    ids=["round", "oval in a plane wave", "spiral"],
)
def test_a_rotor_is_placed_within_a_tenth_of_an_edge(wave):
    mesh = plate(20)
    for centre in np.random.default_rng(0).uniform(-0.5, 0.5, (4, 2)):
        phase = np.angle(wave((mesh.vertices[:, :2] - centre) @ [1, 1j]))
        (rotor,) = [point for point in points_of_gradient(mesh, phase, 2 * np.pi) if point.kind == "vortex"]
        assert np.linalg.norm(rotor.position[:2] - centre) < 0.01


def test_a_lone_rotor_outranks_a_close_pair_and_a_source_outranks_noise():
    mesh = plate(40)
    z = mesh.vertices[:, :2] @ [1, 1j]
    wave = (z - 0.41 - 0.4j) * (z - 0.5 + 0.52j) / (z - 0.58 + 0.5j) * np.exp(8j * abs(z + 0.4))
    phase = np.angle(wave) + 0.15 * np.random.default_rng(0).normal(size=len(z))
    points = points_of_gradient(mesh, phase, 2 * np.pi)
    lone, *pair = (point for point in points if point.kind == "vortex")
    assert at([lone], [0.41, 0.4, 0], 0.05).strength > 1.5 * pair[0].strength == 1.5 * pair[1].strength
    source, *noise = (point for point in points if point.kind == "source")
    assert at([source], [-0.4, 0, 0], 0.1).strength > 3 * max((point.strength for point in noise), default=0)
