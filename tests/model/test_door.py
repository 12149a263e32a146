"""Every way of writing a field means the same field."""

import netCDF4
import numpy as np
import pymeshlab
import pytest
import pyvista

import mmf_plugin as mmf
from mmf_plugin.attributes.markers import without_markers
from mmf_plugin.command.cli import main
from mmf_plugin.errors import collecting_warnings, quietly
from mmf_plugin.hosts import adapter
from tests.shapes import mesh_of, plane, sphere

SHEET = plane(12, 0.2)
X, Y, _ = np.array(SHEET.vertices).T
FLOW = np.column_stack([X * X - Y, X * Y])
DIV = 3 * X


def sheet_with(**arrays):
    mesh = mesh_of(SHEET.vertices, SHEET.faces)
    mesh.vertex_attributes.update(arrays)
    return mesh


@pytest.mark.parametrize("axes", [(0, 1, 2), (0, 2, 1), (2, 0, 1)])
def test_two_components_lie_along_the_axes_of_the_plane(axes):
    mesh = mesh_of(SHEET.vertices[:, axes] + 40, SHEET.faces)
    surface = mmf.Surface(mesh)
    for given in (FLOW, surface.field(FLOW), [FLOW, FLOW]):
        assert np.abs(mmf.covariant_div_curl(surface, given).div.vertices - DIV).max() < 1e-8


def test_two_components_are_refused_on_a_tilted_plane_and_on_a_globe():
    for mesh in (mesh_of(np.column_stack([X, Y, X]), SHEET.faces), sphere(2)):
        with pytest.raises(mmf.FieldError, match=r"constant x, y or z.*from_east_north"):
            mmf.covariant_div_curl(mesh, np.ones((len(mesh.vertices), 2)))


@pytest.mark.parametrize("names", ["v_x v_y v_z", "v_x v_y", "vX vY vZ", "v:0 v:1 v:2", "x-v y-v z-v", "v_u v_v"])
@pytest.mark.parametrize("suffix", [".vtp", ".vtk", ".ply"])
def test_components_in_separate_arrays_are_a_vector(names, suffix, tmp_path, capsys):
    path = str(tmp_path / f"a{suffix}")
    mmf.save(sheet_with(**dict(zip(names.split(), [*FLOW.T, 0 * X], strict=False))), path)
    assert np.abs(mmf.covariant_div_curl(mmf.load(path), "v").div.vertices - DIV).max() < 1e-8
    assert main(["div-curl", path, path]) == 0
    assert "Field: 'v'" in capsys.readouterr().out


@pytest.mark.parametrize("host", [lambda: None, pymeshlab.MeshSet, pyvista.PolyData])
def test_components_may_have_steps_and_stand_beside_their_length(host, tmp_path):
    arrays = {f"v_{axis}_{k}": k * FLOW[:, column] for k in (1, 2) for column, axis in enumerate("xy")}
    mmf.save(sheet_with(**arrays, v_1=np.hypot(*FLOW.T)), tmp_path / "a.vtp")
    mesh = mmf.load(tmp_path / "a.vtp", into=host())
    mmf.covariant_div_curl(mesh, "v_*")
    assert np.abs(adapter(mesh).read("v_2_div", "vertices") - 2 * DIV).max() < 1e-8


def test_three_steps_of_a_scalar_are_no_vector():
    with pytest.raises(mmf.FieldError, match="pass 't_\\*'"):
        mmf.covariant_div_curl(sheet_with(t_0=X, t_1=Y, t_2=X), "t")


def test_masks_survive_in_netcdf_variables_and_nested_lists(tmp_path):
    land = np.hypot(X - 0.5, Y - 0.5) < 0.2
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        file.createDimension("time", 2)
        file.createDimension("node", len(X))
        variable = file.createVariable("depth", "f8", ("time", "node"), fill_value=0.0)
        variable[:] = np.ma.array([X + 5, X + 6], mask=[land, land])
        for given in (variable, list(variable), [list(step) for step in variable]):
            with pytest.warns(mmf.MeshWarning, match=f"missing .* {land.sum()} vertices"):
                slope = mmf.covariant_gradient(sheet_with(), given).gradient.vertices
            assert np.isnan(slope[:, land]).all()
            assert np.abs(slope[:, ~land] - [1, 0, 0]).max() < 1e-8


@pytest.mark.parametrize(
    ("steps", "markers"),
    [
        ([[1, 2, 3, -9999, -10000]], [-10000, -9999]),
        ([[1, 2, 3, 1e20, -9999]], [-9999, 1e20]),
        ([[15, 15, 15, 15, 1e20]], [1e20]),
        ([[1, 2, 3, 4, -999], [1e3, 2e3, 3e3, 4e3, 5e3]], [-999]),
        ([[1, 2, 3, 4, 5], [-9999] * 5], [-9999]),
        ([[1, 2, 3, 4, np.finfo(float).max]], [np.finfo(float).max]),
        ([[0, 0, 0, 0, 1e5]], []),
        ([[0, 300, 600, 900, 999]], []),
        ([1.7e12 + np.arange(5)], []),
        ([10.0 ** np.arange(8, 13)], []),
    ],
)
def test_which_numbers_are_markers(steps, markers):
    table = np.array(steps, float).T[:, :, None]
    found, named = without_markers(table)
    assert named == markers
    np.testing.assert_array_equal(np.isnan(found), np.isin(table, markers))


def test_a_marker_is_named_once_on_the_way_through_a_field():
    surface = mmf.Surface(sheet_with())
    with collecting_warnings() as said:
        slope = mmf.covariant_gradient(surface, surface.field(np.where(X > 0.8, -9999, X)) + 1).gradient.vertices
    assert [warning.code for warning in said] == ["gaps"]
    assert np.nanmax(np.abs(slope - [1, 0, 0])) < 1e-8


def test_a_warning_has_its_code():
    with pytest.warns(mmf.MeshWarning) as caught:
        mmf.covariant_gradient(sheet_with(), np.where(X > 0.8, np.nan, X))
    assert [each.message.code for each in caught] == ["gaps"]


def test_every_step_is_judged():
    mesh = sphere(3)
    spin = np.cross([0, 0, 1], mesh.vertices)
    random = np.random.default_rng(0)
    odd_ones = {
        "symmetry": spin * random.choice([-1, 1], (len(spin), 1)),
        "noise": spin + 0.1 * random.normal(size=spin.shape),
    }
    for code, odd in odd_ones.items():
        with collecting_warnings() as said:
            mmf.helmholtz_hodge_decomposition(mesh, [spin, odd, spin, spin, spin], order=2, store=False)
        assert [warning.code for warning in said] == [code]


def test_tracks_end_at_an_empty_step_and_start_again():
    mesh = sphere(2)
    spin = np.cross([0.1, 0.2, 1], mesh.vertices)
    steps = np.array([spin, spin, spin * np.nan, spin])
    with quietly():
        for series in (steps, mmf.Surface(mesh).field(steps)):
            tracks = mmf.track_critical_points(mesh, series, times=[0, 10, 20, 40])
            assert [track.times.tolist() for track in tracks] == [[0, 10]] * 2 + [[40]] * 2
            assert (tracks[0].death.time, tracks[2].birth.time, tracks[2].birth.partners) == (10, 40, ())
        with pytest.raises(mmf.FieldError, match="no data"):
            mmf.track_critical_points(mesh, steps * np.nan)


@pytest.mark.parametrize("order", [1, 4])
def test_times_on_a_clock_have_their_speed_and_level_ones_none(order):
    seconds = 1.7e9 + np.minimum(X, 0.6) / 50
    with pytest.warns(mmf.MeshWarning, match="level"):
        speed = mmf.conduction_velocity(sheet_with(), seconds, order=order, smoothing=0).speed.vertices
    np.testing.assert_allclose(speed[X < 0.3], 50, rtol=0.01)
    assert np.isnan(speed[X > 0.95]).all()
