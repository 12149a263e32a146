"""Many files, on each kind of executor."""

import csv
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import trimesh

import mmf_plugin as mmf
from mmf_plugin.command.cli import main

INPUTS = ["a/mesh.ply", "bad.ply", "b/mesh.ply"]


def flow(points, swirl):
    """On the unit sphere, a share `swirl` of this field's energy is incompressible."""
    sink = [0, 0, 1] - points * points[:, 2:]
    return np.sqrt(swirl) * np.cross([0, 0, 1], points) + np.sqrt(1 - swirl) * sink


def write(path, **swirls):
    mesh = trimesh.creation.icosphere(2)
    mesh.vertex_attributes.update({name: flow(mesh.vertices, swirl) for name, swirl in swirls.items()})
    Path(path).parent.mkdir(exist_ok=True)
    mmf.save(mesh, path)


@pytest.fixture(autouse=True)
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("a/mesh.ply", wind=0.25)
    write("b/mesh.ply", wind=0.75)
    Path("bad.ply").write_bytes(Path("a/mesh.ply").read_bytes()[:2000])


def summary():
    with open("out/summary.csv", newline="") as file:
        return list(csv.DictReader(file))


def shares():
    return [round(float(row["incompressible"]), 2) if row["incompressible"] else None for row in summary()]


def statuses(*arguments, **options):
    return [outcome.status for outcome in mmf.batch(*arguments, **options)]


def assert_study_is_done(status="done"):
    rows = summary()
    assert [row["status"] for row in rows] == [status, "failed", status]
    assert [row["output"] for row in rows] == ["a_mesh.ply", "", "b_mesh.ply"]
    assert "cut short" in rows[1]["error"]
    assert shares() == [0.25, None, 0.75]
    mesh = mmf.load("out/b_mesh.ply")
    expected = np.sqrt(0.75) * np.cross([0, 0, 1], mesh.vertices)
    np.testing.assert_allclose(mesh.vertex_attributes["wind_incompressible"], expected, atol=0.01)


def test_a_bad_file_stops_nothing_and_a_rerun_skips_the_rest():
    outcomes = mmf.batch(INPUTS, "out")
    assert_study_is_done()
    written = outcomes[0].output.stat().st_ino
    assert mmf.batch(INPUTS, "out")[0].summary == outcomes[0].summary
    assert_study_is_done("skipped")
    assert outcomes[0].output.stat().st_ino == written


def test_a_rerun_redoes_what_changed():
    good = INPUTS[::2]
    mmf.batch(good, "out")
    write("a/mesh.ply", wind=0.5)
    assert statuses(good, "out") == ["done", "skipped"]
    assert shares() == [0.5, 0.75]
    Path("out/b_mesh.ply").write_text("damaged")
    assert statuses(good, "out") == ["skipped", "done"]
    Path("out/a_mesh.ply").unlink()
    assert statuses(good, "out") == ["done", "skipped"]
    assert statuses(good, "out", order=np.int64(3)) == ["done", "done"]
    assert statuses(good, "out", "covariant_div_curl", order=3) == ["done", "done"]


def test_each_input_can_have_its_own_table():
    points = mmf.load("a/mesh.ply").vertices
    for swirls, expected in ([0.1, 0.2], ["done", "done"]), ([0.1, 0.9], ["skipped", "done"]):
        for folder, swirl in zip("ab", swirls, strict=True):
            np.savetxt(f"{folder}/mesh.csv", flow(points, swirl), delimiter=",")
        assert statuses(INPUTS[::2], "out", field="{folder}/{stem}.csv") == expected
        assert shares() == swirls


def test_names_never_collide_across_runs_nor_replace_an_input():
    assert mmf.batch("a/mesh.ply", "out")[0].output.name == "mesh.ply"
    assert mmf.batch("b/mesh.ply", "out")[0].output.name == "b_mesh.ply"
    assert statuses(["b/mesh.ply", "a/mesh.ply", "a/../a/mesh.ply"], "out") == ["skipped", "skipped"]
    original = Path("a/mesh.ply").read_bytes()
    assert mmf.batch("a/mesh.ply", "a")[0].output.name == "a_mesh.ply"
    assert Path("a/mesh.ply").read_bytes() == original


@pytest.mark.parametrize("format", ["vtp", "pvd"])
def test_results_are_never_inputs(format):
    write("here/run.vtp", t_0=0.1, t_1=0.6)
    for status in "done", "skipped":
        assert statuses("here/**/*.*", "here", "div-curl", format=format) == [status]
    with pytest.raises(ValueError, match="all results of a batch"):
        mmf.batch(f"here/*{'_run' if format == 'vtp' else ''}.{format}", "here")


def test_the_summary_replaces_neither_a_result_nor_another_table():
    write("a/Summary.ply", wind=0.5)
    assert mmf.batch("a/Summary.ply", "out", "streamlines")[0].output.name == "a_Summary.csv"
    Path("b/summary.csv").write_text("patient,age\n")
    with pytest.raises(FileExistsError, match="choose another folder"):
        mmf.batch(INPUTS, "b")
    assert Path("b/summary.csv").read_text() == "patient,age\n"


def test_a_series_has_a_row_for_each_frame():
    write("series.ply", t_0=0.1, t_1=0.6)
    mmf.batch(["series.ply"], "out", field="t_*")
    assert [row["frame"] for row in summary()] == ["0", "1"]
    assert shares() == [0.1, 0.6]


def test_no_cell_is_a_formula():
    write("=SUM(1).ply", wind=0.5)
    mmf.batch(["=SUM(1).ply"], "out")
    assert summary()[0]["output"] == "'=SUM(1).ply"


def test_threads_keep_each_warning_with_its_file():
    mesh = mmf.load("b/mesh.ply")
    mesh.faces = np.vstack([mesh.faces[:1, ::-1], mesh.faces[1:]])
    mmf.save(mesh, "b/mesh.ply")
    with ThreadPoolExecutor(3) as pool:
        for status in "done", "skipped":
            outcomes = mmf.batch(INPUTS, "out", executor=pool)
            assert_study_is_done(status)
            assert [len(outcome.warnings) for outcome in outcomes] == [0, 0, 1]


def test_the_command_with_worker_processes():
    line = [sys.executable, "-m", "mmf_plugin", "batch", "hhd", *INPUTS, "--out", "out", "--jobs", "2"]
    done = subprocess.run(line, capture_output=True, text=True, check=False)
    assert (done.returncode, done.stdout) == (1, "2 done, 0 skipped, 1 failed; see out/summary.csv\n")
    assert "Traceback" not in done.stderr
    assert_study_is_done()


def test_a_local_dask_cluster(tmp_path):
    from distributed import LocalCluster

    with LocalCluster(
        host="127.0.0.1",
        n_workers=1,
        threads_per_worker=2,
        processes=True,
        scheduler_port=0,
        dashboard_address=None,
        local_directory=str(tmp_path / "dask"),
    ) as cluster:
        assert main(["batch", "hhd", *INPUTS, "--out", "out", "--scheduler", cluster.scheduler_address]) == 1
        assert_study_is_done()
        mmf.batch(INPUTS, "out", scheduler=cluster.scheduler_address)
        assert_study_is_done("skipped")
        assert cluster.scheduler.n_tasks == 2 * len(INPUTS)


def test_without_dask_the_error_names_the_extra(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert main(["batch", "hhd", *INPUTS, "--out", "out", "--scheduler", "never-contacted"]) == 1
    assert capsys.readouterr().err == "mmf: error: a scheduler needs the dask extra: pip install 'mmf_plugin[dask]'\n"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"filter": "blur"}, "choose from"),
        ({"odrer": 3}, "no option 'odrer'"),
        ({"boundary": "open"}, "choose from"),
        ({"format": "obj"}, "choose from"),
        ({"filter": "frames", "field": "wind"}, "takes no field"),
    ],
)
def test_a_bad_option_is_refused_before_any_work(options, message):
    with pytest.raises(ValueError, match=message):
        mmf.batch(INPUTS, "out", **options)
    assert not Path("out").exists()
