"""Meshes of latitude-longitude grids, and winds on them."""

import numpy as np
import pytest
import trimesh
import xarray

import mmf_plugin as mmf
from mmf_plugin.errors import quietly
from mmf_plugin.hosts import adapter
from mmf_plugin.model.globe.gridded import on_vertices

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


def labelled(lat, lon, names=("lat", "lon")):
    coordinates = dict(zip(names, (lat, lon), strict=True))
    return [xarray.DataArray(each, coordinates, names) for each in over_the_pole(lat, lon)]


def assert_rotates_about_x(mesh, east, north):
    np.testing.assert_allclose(mmf.from_east_north(mesh, east, north), np.cross([1, 0, 0], mesh.vertices), atol=1e-6)


@pytest.mark.parametrize(
    "change",
    [
        lambda each: each.sortby("lat").T,
        lambda each: each.assign_coords(lon=(each.lon + 180) % 360 - 180).sortby("lon"),
        lambda each: each.assign_coords(lat=each.lat.astype("f4")).roll(lon=5, roll_coords=True),
        lambda each: each.assign_coords(lon=np.radians(each.lon).assign_attrs(units="rad")),
        lambda each: each.assign_coords(lat=each.lat.assign_attrs(units="degrees_north")).rename(lat="j").sortby("j"),
    ],
    ids=["rising and transposed", "from the date line", "rolled", "radians", "known by its units"],
)
def test_an_xarray_goes_by_its_coordinates_and_not_by_its_order(change):
    lat, lon = LATITUDES["falling"], LONGITUDES["open"]
    east, north = labelled(lat, lon)
    for mesh in mmf.globe_mesh(lat, lon), mmf.globe_mesh(lat[3:9], lon[20:30]):
        assert_rotates_about_x(mesh, change(east), north)
        assert_rotates_about_x(trimesh.Trimesh(mesh.vertices, mesh.faces, process=False), east, change(north))


def test_dimensions_under_any_names_are_those_that_the_mesh_was_made_from():
    east, north = labelled(np.arange(0, 50, 5.0), np.arange(10, 60, 5.0), ("y", "x"))
    assert_rotates_about_x(mmf.globe_mesh(east.y, east.x), east.T, north.sortby("x", ascending=False))


def test_staggered_components_are_refused_with_a_remedy_that_works():
    lat, lon = np.arange(0, 41, 2.0), np.arange(0, 41, 2.0)
    mesh = mmf.globe_mesh(lat, lon)
    east, north = labelled(lat, np.arange(-1, 42, 2.0))[0], labelled(lat, lon)[1]
    with pytest.raises(mmf.FieldError, match=r"staggered.*interp"):
        mmf.from_east_north(mesh, east, north)
    assert_rotates_about_x(mesh, east.interp(lon=lon, method="cubic"), north)


@pytest.mark.parametrize(
    "lon", [np.r_[0:41:5, 330:360:5], np.r_[-180:-139:5, 150:180:5], np.r_[175:149:-5, -140:-181:-5]]
)
def test_a_region_whose_columns_are_sorted_is_not_joined_round_the_back(lon):
    lat = np.arange(30, 71, 5)
    mesh = mmf.globe_mesh(lat, lon)
    assert mmf.Surface(mesh).area == pytest.approx(np.radians(70) * np.ptp(np.sin(np.radians(lat))), rel=1e-3)
    assert curl_error(mesh, lat, lon) < 0.01


def tilted(lat, lon):
    """The true coordinates, as 2-D arrays, of a grid whose own pole has been moved."""
    points = mmf.globe_mesh(lat, lon).vertices @ trimesh.transformations.euler_matrix(0, 0.9, 0)[:3, :3]
    return np.degrees([np.arcsin(points[:, 2]), np.arctan2(points[:, 1], points[:, 0])]).reshape(2, len(lat), -1)


@pytest.mark.parametrize(
    "lon", [np.arange(-20, 21, 4), np.arange(20, -21, -4), np.arange(0, 360, 4), np.arange(0, 361, 4)]
)
def test_a_curvilinear_grid_winds_outward_and_closes_where_it_goes_round(lon):
    lat, lon = (xarray.DataArray(each, dims=("j", "i")) for each in tilted(np.arange(-20, 21, 4), lon))
    mesh = mmf.globe_mesh(lat, lon.T)
    phi, lam = np.radians(lat), np.radians(lon)
    east, north = (each.assign_coords(nav_lat=lat, nav_lon=lon) for each in (-np.sin(phi) * np.cos(lam), np.sin(lam)))
    curl = mmf.covariant_div_curl(mesh, mmf.from_east_north(mesh, east.T, north)).curl.vertices
    np.testing.assert_allclose(curl, 2 * mesh.vertices[:, 0], atol=1e-3)
    assert len(mmf.harmonic_basis(mesh)) == (lat.shape[1] > 11)
    for name in ("x_wind", "x_sea_water_velocity", "sea_ice_x_velocity", "surface_downward_x_stress"):
        with pytest.raises(mmf.FieldError, match="along the grid's own axes"):
            mmf.from_east_north(mesh, east.assign_attrs(standard_name=name), north)


@pytest.mark.parametrize("indexing", ["ij", "xy"])
def test_a_meshgrid_is_closed_at_the_poles_like_its_axes(indexing):
    lat, lon = np.meshgrid(LATITUDES["centres"], LONGITUDES["open"], indexing=indexing)
    mesh = mmf.globe_mesh(lat, lon)
    assert (mesh.is_watertight, mesh.volume > 4) == (True, True)
    np.testing.assert_allclose(mesh.vertices[:, 2], np.sin(np.radians(lat)).ravel(), atol=1e-15)


def test_a_filter_takes_a_scalar_on_the_grid():
    lat, lon = np.arange(0, 50, 5), np.arange(0, 70, 5)
    mesh = mmf.globe_mesh(lat, lon)
    east, _ = labelled(lat, lon)
    expected = mmf.covariant_gradient(mesh, east.values.ravel()).gradient.vertices
    for given in east.values, east.T.sortby("lat", ascending=False):
        np.testing.assert_array_equal(mmf.covariant_gradient(mesh, given).gradient.vertices, expected)


def test_scalars_series_and_vectors_in_the_grids_shape_become_rows():
    lat, lon = np.arange(0, 50, 10), np.arange(0, 70, 10)
    mesh = mmf.globe_mesh(lat, lon)
    vectors = np.array(mesh.vertices)
    for rows, shape in ((vectors[:, 0], (5, 7)), (vectors.T, (3, 5, 7)), (vectors, (5, 7, 3)), (vectors, (35, 3))):
        np.testing.assert_array_equal(on_vertices(adapter(mesh), rows.reshape(shape)), rows)


@pytest.mark.parametrize(
    ("lat", "lon", "message"),
    [
        (np.arange(0, 360, 10), np.arange(-80, 81, 10), "latitudes first"),
        ([0, 20, 10], [0, 10], "rise or fall"),
        ([0, 10], np.arange(0, 400, 10), "overlaps"),
        (np.zeros((3, 3)), [0, 10], "1-D"),
        ([0, np.nan], [0, 10], "missing"),
        (np.linspace(-90, 90, 10**6), np.linspace(0, 359, 10**6), "not enough memory for a grid"),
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
