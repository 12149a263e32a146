"""Outsized and malformed files are refused, quickly and in little memory."""

import base64
import bz2
import io
import re
import struct
import subprocess
import sys
import tracemalloc
import zipfile
import zlib
from pathlib import Path

import numpy as np
import pytest

import mmf_plugin as mmf
from mmf_plugin.core.runtime import memory
from mmf_plugin.files.atomic import replacing
from mmf_plugin.files.tables import read_table
from tests.files.builders import LEGACY, SQUARE_OBJ, ball, load_bytes, square_ply, square_vtp

ROOT = Path(__file__).parents[2]
ZEROS = zlib.compress(bytes(10**7), 9)


def run(*arguments):
    return subprocess.run(
        [sys.executable, *map(str, arguments)], cwd=ROOT, capture_output=True, text=True, check=True
    ).stdout


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap on memory")
def test_every_reader_gives_a_sound_answer_or_our_error_under_a_cap(tmp_path):
    output = run("-m", "tests.files.every_reader", tmp_path, 40)
    assert [line for line in output.splitlines() if line.startswith("FAILED")] == []
    samples, refused = map(int, re.search(r"(\d+) samples, (\d+) refused", output).groups())
    assert samples > 24
    assert refused > 15 * samples


def compressed_vtp(kind):
    table = struct.pack("<53I", 50, 10**7, 10**7, *[len(ZEROS)] * 50)
    data = (base64.b64encode(table) + base64.b64encode(ZEROS * 50)).decode()
    text = square_vtp(f'<DataArray type="{kind}" Name="a" format="binary">{data}</DataArray>')
    return text.replace("<VTKFile", '<VTKFile compressor="vtkZLibDataCompressor"')


def zipped(name, content):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(name, content)
    return buffer.getvalue()


LAUGHS = "".join(f'<!ENTITY a{k + 1} "{f"&a{k};" * 10}">' for k in range(9))
OUTSIZED = {
    "numbers.vtp": (lambda: compressed_vtp("Float32"), "not enough memory", 10),
    "strings.vtp": (lambda: compressed_vtp("String"), "not enough memory", 10),
    "entities.vtp": (lambda: f'<!DOCTYPE a [<!ENTITY a0 "b">{LAUGHS}]>' + square_vtp("&a9;"), "not valid XML", 120),
    "components.vtp": (lambda: square_vtp('<DataArray type="Int8" NumberOfComponents="999999999"/>'), "holds 0", 10),
    "note.ply": (lambda: square_ply(2, f"comment mmf attribute {'[' * 10**5}\n"), "nested too deeply", 10),
    "image.vtk": (lambda: f"{LEGACY}STRUCTURED_POINTS\nDIMENSIONS 9000 9000 9000\n", "not enough memory", 10),
    "zeros.zip": (lambda: zipped("a.ply", bytes(4 * 10**7)), "not enough memory", 10),
    "zeros.ply.bz2": (lambda: bz2.compress(bytes(10**6)) * 1000, "not enough memory", 120),
    "nested.zip": (lambda: zipped("a.zip", zipped("a.obj", SQUARE_OBJ)), "unpack it first", 10),
}


@pytest.mark.parametrize("name", OUTSIZED)
def test_a_file_that_would_swell_is_refused_before_it_takes_memory(tmp_path, monkeypatch, name):
    make, message, megabytes = OUTSIZED[name]
    content = make()
    (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
    monkeypatch.setattr(memory, "available", lambda: 200_000_000)
    tracemalloc.start()
    try:
        with pytest.raises(mmf.MeshError, match=message):
            mmf.load(tmp_path / name)
        assert tracemalloc.get_traced_memory()[1] < megabytes * 1e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    "filler", ["(", "[a", "1", "1,000", "a_", " ", "\N{COMBINING ACUTE ACCENT}\N{COMBINING DOT BELOW}"]
)
def test_no_header_of_a_table_is_slow(tmp_path, filler):
    """Quadratic work on these would take hours, and so end in the time limit on every test."""
    name = "a" + filler * (120_000 // len(filler))
    (tmp_path / "a.csv").write_text(f"{name};{name}b;{name}c\n" + "1.5;2;3\n" * 3, encoding="utf-8")
    assert read_table(tmp_path / "a.csv", 3, {"vertices": 3}).tolist() == [[1.5, 2, 3]] * 3


def test_a_table_with_all_its_values_on_one_line_is_refused(tmp_path):
    (tmp_path / "a.csv").write_text("1," * 300_000)
    with pytest.raises(mmf.FieldError, match="it has 1 row"):
        read_table(tmp_path / "a.csv", 3, {"vertices": 3})


def test_a_concave_face_with_few_ears_is_split(tmp_path):
    turn = np.linspace(1, 40, 990)
    outline = np.concatenate([(turn + 2) * np.exp(1j * turn), (turn * np.exp(1j * turn))[::-1]])
    text = "".join(f"v {z.real} {z.imag} 0\n" for z in outline) + "f " + " ".join(map(str, range(1, 1981))) + "\n"
    area = (outline.conj() * np.roll(outline, -1)).imag.sum() / 2
    assert load_bytes(tmp_path, "a.obj", text).area == pytest.approx(area)


def test_no_draft_outlives_a_process_that_is_told_to_end(tmp_path):
    program = f"""
import os, pathlib
from mmf_plugin.files import atomic
folder = pathlib.Path({str(tmp_path)!r})
with atomic.Drafts() as drafts:
    drafts.make_folder(folder / "a")
    with drafts.writing(folder / "a" / "a_0.vtp"), atomic.replacing(folder / "b.ply"):
        atomic.discard_drafts()
        try:
            atomic.replacing(folder / "c.ply").__enter__()
        except InterruptedError:
            os._exit(0)
        os._exit(1)
"""
    run("-c", program)
    assert not list(tmp_path.iterdir())


def test_sigterm_waits_until_every_file_has_taken_its_place(tmp_path):
    program = f"""
import os, pathlib, signal
from mmf_plugin.files import atomic
rename = pathlib.Path.replace
pathlib.Path.replace = lambda *paths: (os.kill(os.getpid(), signal.SIGTERM), rename(*paths))
with atomic.Drafts() as drafts:
    for name in "abc":
        with drafts.writing(pathlib.Path({str(tmp_path)!r}, name)):
            pass
"""
    with pytest.raises(subprocess.CalledProcessError, match="SIGTERM"):
        run("-c", program)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a", "b", "c"]


def test_saving_again_clears_the_draft_of_a_killed_process_and_not_that_of_a_live_one(tmp_path):
    path = tmp_path / "a.ply"
    program = f"""
import os, pathlib
from mmf_plugin.files import atomic
with atomic.replacing(pathlib.Path({str(path)!r})):
    os._exit(0)
"""
    run("-c", program)
    (abandoned,) = tmp_path.iterdir()
    with replacing(path) as file:
        assert not abandoned.exists()
        mmf.save(ball(), path)
        file.write(b"later")
    assert {each.name: each.read_bytes() for each in tmp_path.iterdir()} == {"a.ply": b"later"}
