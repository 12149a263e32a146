"""Reuse, threads, progress, interruption and start-up."""

import io
import signal
import subprocess
import sys
import threading
import time
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import mmf_plugin as mmf
from mmf_plugin.core.runtime import threads
from mmf_plugin.core.runtime.progress import reporting_progress
from mmf_plugin.model import cache
from tests.shapes import ellipsoid, mixed_field, sphere, tube


def test_filters_share_a_geometry_until_the_mesh_is_edited():
    mesh = sphere(2)
    first = mmf.compute_local_frames(mesh).surface
    assert mmf.covariant_div_curl(mesh, mixed_field).surface._curved.domain is first._curved.domain
    np.asarray(mesh.vertices)[:] *= 2  # behind trimesh's back
    assert mmf.Surface(mesh).area == pytest.approx(4 * first.area)


def test_the_cache_is_bounded(monkeypatch):
    for seed in range(7):
        mmf.Surface(ellipsoid(1, seed))
    assert len(cache._domains) == cache.MOST_SURFACES
    monkeypatch.setattr(cache, "MOST_NODES", 2000)
    mmf.Surface(ellipsoid(1, 99))
    assert len(cache._domains) == 1
    mmf.clear_cache()
    assert not cache._domains


def test_results_do_not_depend_on_threads():
    mesh = tube(80, 40, 0.2)

    def run(_=None):
        return mmf.helmholtz_hodge_decomposition(mesh, mixed_field(mesh.vertices), store=False).harmonic.vertices

    try:
        mmf.set_threads(1)
        expected = run()
        mmf.set_threads(3)
        mmf.clear_cache()
        with ThreadPoolExecutor(4) as pool:
            for found in pool.map(run, range(4)):
                np.testing.assert_array_equal(found, expected)
    finally:
        mmf.set_threads(None)


def test_the_thread_count_is_obeyed(monkeypatch):
    monkeypatch.setenv("MMF_THREADS", "3")
    meeting = threading.Barrier(3, timeout=60)
    assert len(set(threads.each(lambda _: (meeting.wait(), threading.get_ident())[1], range(9)))) == 3
    monkeypatch.setenv("MMF_THREADS", "many")
    with pytest.raises(ValueError, match="MMF_THREADS"):
        threads.thread_count()
    with pytest.raises(ValueError, match="at least 1"):
        mmf.set_threads(0)


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_shows_only_in_a_terminal(monkeypatch, terminal):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    threads.each(time.sleep, [1.2], "Waiting")
    assert ("Waiting" in stream.getvalue()) == terminal


def work_until_stopped(stopped):
    try:
        while True:
            threads.checkpoint()
    finally:
        stopped.set()


def test_ctrl_c_stops_the_workers():
    stopped = threading.Event()

    def endless(_):
        signal.raise_signal(signal.SIGINT)
        work_until_stopped(stopped)

    with pytest.raises(KeyboardInterrupt):
        threads.each(endless, [0], "Endless")
    assert stopped.wait(60)


def test_ctrl_c_stops_the_others_while_the_caller_is_one_of_the_workers(monkeypatch):
    monkeypatch.setenv("MMF_THREADS", "2")
    meeting, stopped = threading.Barrier(2, timeout=60), threading.Event()
    caller = threading.current_thread()

    def work(_):
        meeting.wait()
        if threading.current_thread() is caller:
            raise KeyboardInterrupt
        work_until_stopped(stopped)

    with pytest.raises(KeyboardInterrupt):
        threads.each(work, range(9))
    assert stopped.wait(60)
    threads.checkpoint()
    assert threads.each(abs, range(-9, 0)) == list(range(9, 0, -1))


def test_an_idle_thread_holds_on_to_nothing():
    outcomes = [weakref.ref(outcome) for outcome in threads.together(lambda: np.ones(3), lambda: np.ones(3))]
    deadline = time.monotonic() + 60
    while any(outcome() is not None for outcome in outcomes):
        assert time.monotonic() < deadline
        time.sleep(0.01)


def test_work_is_shared_out_in_a_forked_child_and_after_the_main_thread_has_ended():
    code = """
import multiprocessing, threading
from mmf_plugin.core.runtime import threads
def work():
    with threads.meanwhile(lambda: 1) as one:
        print(sum(threads.each(abs, range(9))) + one(), flush=True)
threads.set_threads(2)
work()
child = multiprocessing.get_context("fork").Process(target=work)
child.start()
child.join()
threading.Thread(target=lambda: (threading.main_thread().join(), work())).start()
"""
    assert python(code, timeout=120).split() == ["37"] * 3


def python(code, **options):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True, **options).stdout


def test_importing_loads_nothing_heavy():
    loaded = python("import sys, mmf_plugin; print(*sys.modules)").split()
    assert not {"pymeshlab", "polyscope", "numba", "scipy", "trimesh"} & set(loaded)


def test_the_numerics_import_no_host():
    loaded = python("import sys, mmf_plugin.core.domain, mmf_plugin.core.galerkin.hodge; print(*sys.modules)").split()
    assert not {"pymeshlab", "polyscope", "pyvista", "trimesh"} & set(loaded)


def test_every_public_name_exists_and_is_documented():
    assert all(getattr(mmf, name).__doc__ for name in mmf.__all__)


def test_progress_reaches_an_observer_from_the_workers():
    seen = []
    with reporting_progress(lambda *report: seen.append(report)):
        threads.each(abs, range(3), "Counting")
    assert sorted(seen) == [("Counting", done, 3) for done in range(4)]
