"""Meshes of latitude-longitude grids, and winds on them."""

import numpy as np
import pytest
import trimesh
import xarray

import mmf_plugin as mmf
from mmf_plugin.errors import quietly

LATITUDES = {
    "poles": np.linspace(-90, 90, 25),
    "falling": np.linspace(90, -90, 25),
    "centres": np.linspace(-86.25, 86.25, 24),
    "gaussian": np.degrees(np.arcsin(np.polynomial.legendre.leggauss(24)[0]))[::-1],
}
LONGITUDES = {
    "open": np.arange(0, 360, 7.5),
    "repeated": np.linspace(-180, 180, 49),
    "falling": np.arange(352.5, -1, -7.5),
    "date line": (np.arange(0, 360, 7.5) + 180) % 360 - 180,
}


def over_the_pole(lat, lon):
    """The east and north components of a rotation about the x axis, whose curl is 2 x."""
    lat, lon = np.radians(np.meshgrid(lat, lon, indexing="ij"))
    return -np.sin(lat) * np.cos(lon), np.sin(lon)


def curl_error(mesh, lat, lon):
    result = mmf.covariant_div_curl(mesh, mmf.from_east_north(mesh, *over_the_pole(lat, lon)))
    return np.abs(result.curl.vertices - 2 * mesh.vertices[:, 0]).max()


@pytest.mark.parametrize("lon", LONGITUDES.values(), ids=LONGITUDES)
@pytest.mark.parametrize("lat", LATITUDES.values(), ids=LATITUDES)
def test_a_global_grid_is_a_closed_sphere_in_the_grids_order(lat, lon):
    mesh = mmf.globe_mesh(lat.astype("f4"), lon.astype("f4"))
    np.testing.assert_allclose(mesh.vertices[:, 2].reshape(len(lat), -1).T - np.sin(np.radians(lat)), 0, atol=1e-6)
    np.testing.assert_allclose(
        mesh.vertices[5 * len(lon) :][: len(lon), 1], np.cos(np.radians(lat[5])) * np.sin(np.radians(lon)), atol=1e-6
    )
    assert mmf.Surface(mesh).area == pytest.approx(4 * np.pi, rel=1e-4)
    assert mmf.harmonic_basis(mesh) == []
    assert curl_error(mesh, lat, lon) < 0.02


def test_a_region_converges_at_fourth_order():
    grids = [(np.linspace(70, 20, n + 1), np.linspace(150, 230, n + 1)) for n in (10, 20, 40)]
    errors = [curl_error(mmf.globe_mesh(*grid), *grid) for grid in grids]
    assert np.log2(errors[0] / errors[2]) / 2 > 3.5
    assert errors[2] < 1e-4


def test_a_sector_that_reaches_a_pole_has_a_value_at_every_grid_point():
    grid = np.arange(40, 91, 5), np.arange(0, 91, 5)
    assert curl_error(mmf.globe_mesh(*grid), *grid) < 0.02


@pytest.mark.parametrize("spoil", ["single", "rounded", "columns first"])
@pytest.mark.parametrize("lat", [LATITUDES["poles"], LATITUDES["falling"]], ids=["rising", "falling"])
def test_pole_rows_are_read_at_their_own_longitudes_in_any_precision(lat, spoil):
    lon = LONGITUDES["open"]
    exact = mmf.globe_mesh(lat, lon)
    phi, lam = np.radians(np.meshgrid(lat, lon, indexing="ij"), dtype="f4").reshape(2, -1)
    single = np.column_stack([np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)])
    order = np.arange(len(phi)).reshape(len(lat), -1).ravel("F" if spoil == "columns first" else "C")
    vertices = single if spoil == "single" else exact.vertices.round(7)
    mesh = trimesh.Trimesh(vertices[order], np.argsort(order)[exact.faces], process=False)
    components = [each.ravel()[order] for each in over_the_pole(lat, lon)]
    wind = mmf.from_east_north(mesh, *components)
    np.testing.assert_allclose(wind, np.cross([1, 0, 0], mesh.vertices), atol=1e-5)
    np.testing.assert_allclose(mmf.to_east_north(mesh, wind), components, atol=1e-12)


def test_xarrays_are_taken_as_they_are():
    lat, lon = LATITUDES["falling"], LONGITUDES["open"]
    east, north = (np.array([each, 2 * each]) for each in over_the_pole(lat, lon))
    names = ("time", "latitude", "longitude")
    data = xarray.Dataset({"u": (names, east), "v": (names, north)}, {"latitude": lat, "longitude": lon, "r": 2.0})
    mesh = mmf.globe_mesh(data.latitude, data.longitude, data.r)
    wind = mmf.from_east_north(mesh, data.u, data.v.transpose("longitude", "time", "latitude"))
    np.testing.assert_allclose(wind[1], np.cross([1, 0, 0], mesh.vertices), atol=1e-12)
    with pytest.raises(mmf.FieldError, match="transpose"):
        mmf.from_east_north(mesh, east[0].T, north[0].T)


@pytest.mark.parametrize(
    ("lat", "lon", "message"),
    [
        (np.arange(0, 360, 10), np.arange(-80, 81, 10), "latitudes first"),
        ([0, 20, 10], [0, 10], "rise or fall"),
        ([0, 10], np.arange(0, 400, 10), "overlaps"),
        (np.zeros((3, 3)), [0, 10], "1-D"),
        ([-90, 90], [0, 120, 240], "only the poles"),
    ],
)
def test_a_bad_grid_is_refused(lat, lon, message):
    with pytest.raises(mmf.MeshError, match=message):
        mmf.globe_mesh(lat, lon)


def test_real_winds_in_single_precision_match_their_spherical_harmonic_solution(data):
    exact = np.load(data / "wind_reference.npz")
    lat, lon, east, north = (exact[name].astype("f4") for name in ("lat", "lon", "u", "v"))
    mesh = mmf.globe_mesh(lat, lon, exact["radius"])
    wind = mmf.from_east_north(mesh, east, north)
    with quietly():
        parts, rates = mmf.helmholtz_hodge_decomposition(mesh, wind), mmf.covariant_div_curl(mesh, wind)
    weights = np.cos(np.radians(exact["lat"]))[:, None].clip(0) * np.ones(len(lon))
    for field, name, ceiling in [
        (rates.div, "divergence", 6e-2),
        (rates.curl, "vorticity", 2e-2),
        (parts.potential, "velocity_potential", 1e-3),
        (parts.stream_function, "streamfunction", 1e-4),
    ]:
        miss = field.vertices.reshape(east.shape) - exact[name]
        miss -= np.average(miss, weights=weights)
        print(
            name,
            np.sqrt((weights * miss**2).sum() / (weights * exact[name] ** 2).sum()),
            np.linalg.norm(miss) / np.linalg.norm(exact[name]),
        )
        assert np.sqrt((weights * miss**2).sum() / (weights * exact[name] ** 2).sum()) < ceiling
