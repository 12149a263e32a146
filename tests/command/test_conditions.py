"""The command under bad conditions: signals, lost parents and clusters, odd consoles and shells."""

import os
import signal
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import psutil
import pytest
from distributed import LocalCluster

import mmf_plugin as mmf
from mmf_plugin.command import workers
from mmf_plugin.command.cli import main
from tests.shapes import sphere

STALLED_COMMAND = """
import hashlib, os, sys
from mmf_plugin.command.cli import main
from mmf_plugin.command.jobs import Job
from mmf_plugin.files.atomic import replacing

def stall_while_writing(job):
    with replacing(job.target) as file:
        file.write(b"half")
        print(os.getpid(), flush=True)
        hashlib.pbkdf2_hmac("sha256", b"", b"", 2**31 - 1)  # compiled code, which no handler interrupts

Job.run = stall_while_writing
if __name__ == "__main__":
    sys.exit(main())
"""


@pytest.fixture(autouse=True)
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    mesh = sphere(1)
    mesh.vertex_attributes["τ"] = np.cross([0, 0, 1], mesh.vertices)
    for name in ("step_10.ply", "step_2.ply"):
        mmf.save(mesh, name)


@pytest.mark.parametrize(
    ("line", "sent"),
    [
        ("frames step_2.ply out.ply", signal.SIGTERM),
        ("batch frames step_2.ply --out . --jobs 1", signal.SIGTERM),
        ("batch frames step_2.ply --out . --jobs 1", signal.SIGKILL),
    ],
)
def test_a_stopped_command_leaves_no_worker_and_no_partial_file(line, sent):
    Path("stalled.py").write_text(STALLED_COMMAND)
    before = set(os.listdir())
    with subprocess.Popen([sys.executable, "stalled.py", *line.split()], stdout=subprocess.PIPE) as command:
        writer = psutil.Process(int(command.stdout.readline()))
        try:
            command.send_signal(sent)
            command.communicate(timeout=60)  # the pipe closes once the worker has gone too
        finally:
            if writer.is_running():
                writer.kill()
    assert command.returncode == (143 if sent == signal.SIGTERM else -sent)
    assert set(os.listdir()) - {".mmf-batch", "__pycache__"} == before


def test_a_console_that_is_not_utf_8():
    environment = os.environ | {"PYTHONIOENCODING": "ascii"}
    done = subprocess.run(
        [sys.executable, "-m", "mmf_plugin", "info", "step_2.ply"], env=environment, capture_output=True
    )
    assert (done.returncode, done.stderr) == (0, b"")
    assert rb"'\u03c4': vector" in done.stdout


def test_a_pattern_is_expanded_in_the_order_of_its_numbers():
    outcomes = mmf.batch(["step_*.ply", "none_*.ply"], "out", "frames")
    assert [(each.input.name, each.status) for each in outcomes] == [
        ("step_2.ply", "done"),
        ("step_10.ply", "done"),
        ("none_*.ply", "failed"),
    ]


@pytest.mark.parametrize(("fault", "message"), [("empty", "has no workers"), ("closed", "was lost")])
def test_a_cluster_that_cannot_work_gets_one_line(tmp_path, monkeypatch, capsys, fault, message):
    monkeypatch.setattr(workers, "PATIENCE_SECONDS", 0.5 if fault == "empty" else 60)
    monkeypatch.setattr(workers, "CONNECT_SECONDS", 4)
    options = {"scheduler_port": 0, "dashboard_address": None, "local_directory": str(tmp_path / "dask")}
    with LocalCluster(host="127.0.0.1", n_workers=0, protocol="tcp", **options) as cluster:
        if fault == "closed":
            threading.Thread(target=lambda: close_when_busy(cluster), daemon=True).start()
        assert main(["batch", "frames", "step_2.ply", "--out", "out", "--scheduler", cluster.scheduler_address]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("mmf: error: the Dask")
    assert message in line


def close_when_busy(cluster):
    for _ in range(600):
        if cluster.scheduler.tasks:
            break
        threading.Event().wait(0.1)
    cluster.close()
