"""Which files make the steps of a series, in which order, and which of them a save may replace."""

import numpy as np
import pytest

import mmf_plugin as mmf
from tests.files.builders import ball


def write_step(path, value):
    path.parent.mkdir(exist_ok=True)
    mmf.save(ball(p=lambda points: np.full(len(points), float(value))), path)
    return path


def values_of(mesh):
    return [values[0] for values in mesh.vertex_attributes.values()]


@pytest.mark.parametrize("pattern", ["{}/wall.vtp", "wall_{}.vtp"])
def test_a_shells_order_becomes_that_of_the_numbers_and_any_other_is_kept(tmp_path, pattern):
    times = ["5e-05", "0.5", "1", "2", "10"]
    paths = [write_step(tmp_path / pattern.format(time), time) for time in times]
    assert values_of(mmf.load(sorted(paths))) == [*map(float, times)]
    assert values_of(mmf.load([*paths[2:], *paths[:2]])) == [1, 2, 10, 5e-5, 0.5]


def test_a_restart_replaces_the_step_that_it_writes_again(tmp_path):
    entries = [(time, write_step(tmp_path / f"{k}.vtp", k).name) for k, time in enumerate([0, 5, 5, 9])]
    lines = "".join(f'<DataSet part="0" timestep="{time}" file="{name}"/>' for time, name in entries)
    (tmp_path / "a.pvd").write_text(f"<VTKFile><Collection>{lines}</Collection></VTKFile>")
    with pytest.warns(mmf.MeshWarning, match="2.vtp takes the place of 1.vtp"):
        mesh = mmf.load(tmp_path / "a.pvd")
    assert (len(mesh.faces), values_of(mesh)) == (80, [0, 2, 3])


def test_a_solvers_steps_are_not_replaced_even_by_saving_over_its_collection(tmp_path):
    steps = [write_step(tmp_path / "run" / f"run_{k}.vtp", k) for k in range(2)]
    lines = "".join(f'<DataSet timestep="{k}" file="run/{step.name}"/>' for k, step in enumerate(steps))
    (tmp_path / "run.pvd").write_text(f"<VTKFile><Collection>{lines}</Collection></VTKFile>")
    before = {path: path.read_bytes() for path in tmp_path.rglob("*.*")}
    with pytest.raises(FileExistsError, match=r"choose another name.*run_0\.vtp"):
        mmf.save(mmf.load(tmp_path / "run.pvd"), tmp_path / "run.pvd")
    assert {path: path.read_bytes() for path in tmp_path.rglob("*.*")} == before


def test_a_collection_of_ours_that_has_lost_a_step_can_be_saved_again(tmp_path):
    mesh = ball(w_0=np.array, w_1=np.negative)
    mmf.save(mesh, tmp_path / "run.pvd")
    (tmp_path / "run" / "run_0.vtp").unlink()
    mmf.save(mesh, tmp_path / "run.pvd")
    np.testing.assert_equal(mmf.load(tmp_path / "run.pvd").vertex_attributes, mesh.vertex_attributes)
