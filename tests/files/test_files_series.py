"""Collections and lists of files load as a series, and a series saves with a time axis."""

import errno
import json
from dataclasses import replace

import numpy as np
import pymeshlab
import pytest
import pyvista

import mmf_plugin as mmf
from mmf_plugin.files.formats.catalogue import WRITERS
from tests.files.builders import as_polydata, ball, swirl

WIND = swirl(ball().vertices)


def write_steps(folder, count, times=None, suffix="vtp"):
    paths = [folder / f"step_{k}.{suffix}" for k in range(count)]
    for k, path in enumerate(paths):
        data = as_polydata(ball(w=lambda points, k=k: k * swirl(points), region=lambda points: points[:, 0] > 0))
        if times is not None:
            data.field_data["TimeValue"] = [times[k]]
        data.save(path)
    return paths


def write_pvd(path, entries):
    lines = "".join(f'<DataSet timestep="{time}" file="{name}"/>' for time, name in entries)
    path.write_text(f'<VTKFile type="Collection"><Collection>{lines}</Collection></VTKFile>')
    return path


def series(count=3):
    mesh = ball(mean=swirl)
    mesh.vertex_attributes.update({f"w_{k}": k * WIND for k in range(count)})
    return mesh


def times_of(mesh):
    return mesh.metadata["field_data"]["times"].tolist()


def test_a_collection_loads_in_the_order_of_its_times(tmp_path):
    write_steps(tmp_path, 3)
    entries = [(10, "step_2.vtp"), (-1, ".\\step_0.vtp"), ("2e0", "step_1.vtp"), (10, "step_2.vtp")]
    mesh = mmf.load(write_pvd(tmp_path / "a.pvd", entries))
    assert list(mesh.vertex_attributes) == ["w_0", "w_1", "w_2", "region"]
    np.testing.assert_array_equal([mesh.vertex_attributes[f"w_{k}"] for k in range(3)], [0 * WIND, WIND, 2 * WIND])
    assert times_of(mesh) == [-1, 2, 10]


def test_paraviews_file_series(tmp_path):
    files = [{"name": path.name, "time": k / 2} for k, path in enumerate(write_steps(tmp_path, 2, suffix="vtk"))]
    (tmp_path / "a.vtk.series").write_text(json.dumps({"file-series-version": "1.0", "files": files}))
    assert times_of(mmf.load(tmp_path / "a.vtk.series")) == [0, 0.5]


def test_the_parts_of_one_time_are_joined(tmp_path):
    write_steps(tmp_path, 4)
    mesh = mmf.load(write_pvd(tmp_path / "a.pvd", [(k // 2, f"step_{k}.vtp") for k in range(4)]))
    np.testing.assert_array_equal(mesh.vertex_attributes["w_1"], np.vstack([2 * WIND, 3 * WIND]))


def test_a_list_loads_in_its_own_order_with_the_files_times(tmp_path):
    paths = write_steps(tmp_path, 11, times=np.arange(11) / 4)
    mesh = mmf.load(map(str, paths))
    np.testing.assert_array_equal(mesh.vertex_attributes["w_10"], 10 * WIND)
    assert not any(name.startswith("TimeValue") for name in mesh.metadata["field_data"])
    assert times_of(mesh) == [k / 4 for k in range(11)]
    assert times_of(mmf.load(sorted(paths))) == times_of(mesh)
    with pytest.warns(mmf.MeshWarning, match="do not increase"):
        mmf.load(paths[::-1])


def test_a_series_in_which_nothing_changes_is_still_a_series(tmp_path):
    path = write_steps(tmp_path, 1)[0]
    assert set(mmf.load([path, path]).vertex_attributes) == {"w_0", "w_1", "region_0", "region_1"}


def test_an_array_that_a_step_lacks_is_missing_there(tmp_path):
    paths = write_steps(tmp_path, 3)
    as_polydata(ball(region=lambda points: points[:, 0] > 0)).save(paths[0])
    with pytest.warns(mmf.MeshWarning, match="some steps lack 'w'"):
        found = mmf.load(paths).vertex_attributes
    assert np.isnan(found["w_0"]).all()
    np.testing.assert_array_equal(found["w_2"], 2 * WIND)


def test_steps_with_other_faces_are_refused(tmp_path):
    paths = write_steps(tmp_path, 2)
    as_polydata(ball(2)).save(paths[1])
    with pytest.raises(mmf.MeshError, match=r"step_1\.vtp has other vertices"):
        mmf.load(paths)


def test_a_bad_step_is_named_with_its_collection(tmp_path):
    write_steps(tmp_path, 2)[1].write_text("<VTKFile")
    with pytest.raises(mmf.MeshError, match=r"a\.pvd.*step_1\.vtp.*cut short"):
        mmf.load(write_pvd(tmp_path / "a.pvd", [(0, "step_0.vtp"), (1, "step_1.vtp")]))
    with pytest.raises(mmf.MeshError, match="holds no mesh"):
        mmf.load([])


def test_vtk_sees_one_array_in_time_and_load_gives_back_the_names(tmp_path):
    mesh = series(11)
    mesh.vertex_attributes.update({f"calm_{k}": np.zeros(42, bool) for k in range(11)}, w=-WIND)
    mesh.face_attributes.update({f"w_{k}_div": np.full(80, k / 3) for k in range(11)})
    mmf.save(mesh, tmp_path / "run.pvd", times=np.arange(11) / 3)
    reader = pyvista.get_reader(tmp_path / "run.pvd")
    assert reader.time_values == [k / 3 for k in range(11)]
    reader.set_active_time_point(10)
    step = reader.read()[0]
    assert set(step.array_names) == {"w", "calm", "mean", "w_2", "w_div", "TimeValue"}
    np.testing.assert_array_equal(step["w"], 10 * WIND)

    again = mmf.load(tmp_path / "run.pvd")
    np.testing.assert_equal(again.vertex_attributes, mesh.vertex_attributes)
    np.testing.assert_equal(again.face_attributes, mesh.face_attributes)
    assert again.vertex_attributes["calm_3"].dtype == bool


@pytest.mark.parametrize("between", ["ply", "vtk", "vtp"])
def test_times_last_through_a_single_file_and_through_a_meshset(tmp_path, between):
    mmf.save(mmf.load(write_steps(tmp_path, 3, [0.1, 0.2, 0.4]), into=pymeshlab.MeshSet()), tmp_path / f"a.{between}")
    mmf.save(mmf.load(tmp_path / f"a.{between}"), tmp_path / "b.pvd")
    assert pyvista.get_reader(tmp_path / "b.pvd").time_values == [0.1, 0.2, 0.4]


def test_steps_that_are_named_by_their_time(tmp_path):
    mesh = ball()
    mesh.vertex_attributes.update({"w_10": 10 * WIND, "w_0.5": WIND / 2, "w_2": 2 * WIND})
    mmf.save(mesh, tmp_path / "a.pvd")
    again = mmf.load(tmp_path / "a.pvd")
    assert times_of(again) == [0.5, 2, 10]
    np.testing.assert_equal(again.vertex_attributes, mesh.vertex_attributes)


def test_what_does_not_fit_the_time_axis_is_reported(tmp_path):
    with pytest.raises(ValueError, match="3 increasing numbers"):
        mmf.save(series(), tmp_path / "a.pvd", times=[0, 2, 1])
    with pytest.raises(ValueError, match=r"ends in \.pvd"):
        mmf.save(series(), tmp_path / "a.vtp", times=[0, 1, 2])
    assert not list(tmp_path.iterdir())
    with pytest.warns(mmf.MeshWarning, match="one step"):
        mmf.save(series(0), tmp_path / "a.pvd")
    mesh = series()
    mesh.vertex_attributes.update(p_0=WIND, p_1=WIND)
    with pytest.warns(mmf.MeshWarning, match="'p_0', 'p_1' are not numbered like the 3 steps"):
        mmf.save(mesh, tmp_path / "a.pvd")
    np.testing.assert_equal(mmf.load(tmp_path / "a.pvd").vertex_attributes, mesh.vertex_attributes)


def test_a_shorter_series_leaves_no_stale_step(tmp_path):
    mmf.save(series(3), tmp_path / "a.pvd")
    (tmp_path / "a" / "a_notes.txt").touch()
    mmf.save(series(2), tmp_path / "a.pvd")
    assert sorted(path.name for path in (tmp_path / "a").iterdir()) == ["a_0.vtp", "a_1.vtp", "a_notes.txt"]


@pytest.mark.parametrize("existing", [False, True])
def test_a_full_disk_names_the_file_and_changes_nothing(tmp_path, monkeypatch, existing):
    def everything():
        return {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")}

    def fill_the_disk(contents, file):
        file.write(b"<")
        if contents.extras.field_data["TimeValue"] == 2:
            raise OSError(errno.ENOSPC, "No space left on device")

    if existing:
        mmf.save(series(4), tmp_path / "a.pvd")
    before = everything()
    monkeypatch.setitem(WRITERS, ".vtp", replace(WRITERS[".vtp"], write=fill_the_disk))
    with pytest.raises(OSError, match=r"No space left.*a_2\.vtp"):
        mmf.save(series(), tmp_path / "a.pvd")
    assert everything() == before


def test_a_curved_result_keeps_the_times_of_its_input(tmp_path):
    mesh = ball(2)
    mesh.vertex_attributes.update({f"w_{k}": (k + 1) * swirl(mesh.vertices) for k in range(2)})
    mmf.save(mesh, tmp_path / "in.pvd", times=[0.5, 0.75])
    mmf.save(mmf.covariant_div_curl(mmf.load(tmp_path / "in.pvd"), "w_*"), tmp_path / "out.pvd")
    reader = pyvista.get_reader(tmp_path / "out.pvd")
    reader.set_active_time_value(0.75)
    step = reader.read()[0]
    assert set(step.celltypes) == {pyvista.CellType.LAGRANGE_TRIANGLE}
    np.testing.assert_allclose(step["w_curl"], 4 * step.points[:, 2], atol=0.05)
    assert "w_1_curl" in mmf.load(tmp_path / "out.pvd").vertex_attributes
