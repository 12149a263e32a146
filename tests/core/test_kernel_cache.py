"""Compiled kernels follow their sources, and a bad cache costs only a compilation."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import mmf_plugin

KERNEL = """
from mmf_plugin.core.mesh import middle
from mmf_plugin.core.runtime.compiling import kernel

@kernel
def answer():
    return middle.twice()
"""
MIDDLE = """
from mmf_plugin.core.mesh.constant import (
    VALUE,
)
from mmf_plugin.core.runtime.compiling import routine

@routine
def twice():
    return 2 * VALUE
"""
PROGRAM = "from mmf_plugin.core.mesh.top import answer; print(answer(), len(answer.stats.cache_hits))"


@pytest.fixture
def package(tmp_path):
    """A copy of the package with a kernel whose constant lies two imports away."""
    source = Path(mmf_plugin.__file__).parent
    folder = (
        shutil.copytree(source, tmp_path / "mmf_plugin", ignore=shutil.ignore_patterns("__pycache__")) / "core" / "mesh"
    )
    for name, text in {"top": KERNEL, "middle": MIDDLE, "constant": "VALUE = 1"}.items():
        (folder / f"{name}.py").write_text(text)
    return folder


def run(package, **settings):
    """The kernel's answer, and whether it came from the cache."""
    environment = os.environ | {"NUMBA_CACHE_DIR": ""} | settings
    output = subprocess.check_output([sys.executable, "-c", PROGRAM], cwd=package.parents[2], env=environment)
    return tuple(map(int, output.split()))


def test_a_kernel_is_compiled_again_when_anything_that_it_imports_changes(package):
    assert run(package) == (2, 0)
    (package / "repair.py").write_text("# not imported")
    assert run(package) == (2, 1)
    (package / "constant.py").write_text("VALUE = 21")
    assert run(package) == (42, 0)


def test_a_damaged_cache_is_replaced(package, tmp_path):
    folder = tmp_path / "kernels"
    run(package, NUMBA_CACHE_DIR=str(folder))
    for pattern, damage in [
        ("*.nbi", lambda data: data[:9]),
        ("*.nbc", lambda data: data[:900] + bytes(99) + data[999:]),
    ]:
        (file,) = folder.rglob(pattern)
        file.write_bytes(damage(file.read_bytes()))
        assert run(package, NUMBA_CACHE_DIR=str(folder)) == (2, 0)
    assert run(package, NUMBA_CACHE_DIR=str(folder)) == (2, 1)


def test_a_cache_that_cannot_be_written_is_done_without(package):
    """Files and folders stand in the way, which stops even the superuser."""
    run(package)
    for file in package.rglob("*.nb?"):
        file.unlink()
        file.mkdir()
    assert run(package) == (2, 0)
    shutil.rmtree(package / "__pycache__")
    (package / "__pycache__").touch()
    assert run(
        package, **dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(package / "__pycache__"))
    ) == (2, 0)
