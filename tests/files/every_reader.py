"""Reads seeded damage to each format that is read in this process, under a cap on memory and on time.

`test_files_limits` runs it. It prints one line for each read that ended in anything but a sound answer or one of
the package's own errors.
"""

import gzip
import resource
import signal
import sys
import warnings
import zipfile
from pathlib import Path

import nibabel
import numpy as np
import psutil
import trimesh
from nibabel.gifti import GiftiDataArray, GiftiImage

import mmf_plugin as mmf
from mmf_plugin.files.tables import read_samples, read_table
from tests.files.builders import as_polydata, ball, swirl

SPARE_MEMORY = 500 * 2**20
SECONDS_OF_CPU = 3
TABLES = (".csv", ".npy", ".mgz", ".thickness", ".annot")
INSERTS = [b"", b"9", b"-", b"\n", b"\0", b"99999999", b"9" * 30, b"nan", b"<a>" * 2000, b"[" * 5000, b"(" * 5000, b'"']


class TooSlow(BaseException):
    pass


def write_samples(folder):
    mesh = ball(0, w=swirl)
    mesh.face_attributes["label"] = np.arange(20)
    mesh.visual.vertex_colors = np.arange(48, dtype="u1").reshape(12, 4)
    mesh.metadata.update(comments=["a ball"], field_data={"case": ["A"]})
    for suffix in "ply", "vtk", "vtp", "vtu", "obj", "off", "stl", "glb", "pvd":
        mmf.save(mesh, folder / f"ours.{suffix}")
    mesh.export(folder / "text.ply", encoding="ascii")
    mesh.export(folder / "text.stl", file_type="stl_ascii")
    (folder / "ours.ply.gz").write_bytes(gzip.compress((folder / "ours.ply").read_bytes(), mtime=0))
    with zipfile.ZipFile(folder / "ours.zip", "w") as archive:
        archive.writestr(zipfile.ZipInfo("a.obj"), (folder / "ours.obj").read_bytes())

    for name, data in {
        "surface.vtp": as_polydata(mesh),
        "cells.vtu": as_polydata(mesh).cast_to_unstructured_grid(),
    }.items():
        data.save(folder / name)
        data.save(folder / f"text_{name}", binary=False)
        data.save((folder / name).with_suffix(".vtk"), binary=False)

    points, faces = mesh.vertices.astype("f4"), mesh.faces.astype("i4")
    arrays = [GiftiDataArray(points, "NIFTI_INTENT_POINTSET"), GiftiDataArray(faces, "NIFTI_INTENT_TRIANGLE")]
    nibabel.save(GiftiImage(darrays=arrays), folder / "lh.surf.gii")
    nibabel.freesurfer.write_geometry(folder / "lh.pial", points, faces, create_stamp="a test")
    nibabel.freesurfer.write_morph_data(folder / "lh.thickness", points[:, 0])
    nibabel.freesurfer.write_annot(folder / "lh.annot", np.zeros(12, int), np.array([[9, 0, 0, 0]]), ["a"])
    nibabel.save(nibabel.MGHImage(points[:, :1, None], np.eye(4)), folder / "lh.mgz")
    np.savetxt(
        folder / "table.csv", np.c_[range(12), points, points[:, 0]], "%g", ",", header="id,x,y,z,p", comments=""
    )
    np.save(folder / "table.npy", np.c_[points, points[:, 0]])


def damaged(content, rng):
    """The content cut short, or with one stretch replaced, repeated or scrambled."""
    at = int(rng.integers(min(len(content), 400) if rng.random() < 0.4 else len(content)))
    end = at + int(rng.integers(4))
    match rng.integers(5):
        case 0:
            return content[:at]
        case 1:
            return content[:at] + rng.bytes(end - at) + content[end:]
        case 2:
            return content[:at] + content[at : at + 60] * 3 + content[at:]
    return content[:at] + INSERTS[rng.integers(len(INSERTS))] + content[end:]


def check(path):
    if path.suffix in (".csv", ".npy"):
        samples = read_samples(path)
        assert len(samples.points) in samples.values.shape
    if path.suffix in TABLES:
        assert path.suffix == ".npy" or read_table(path, 1, {"vertices": 12}).shape[-1] == 12
        return
    mesh = mmf.load(path)
    assert isinstance(mesh, trimesh.Trimesh)
    assert 0 <= mesh.faces.min() <= mesh.faces.max() < len(mesh.vertices)
    assert all(len(values) == len(mesh.vertices) for values in mesh.vertex_attributes.values())
    assert all(len(values) == len(mesh.faces) for values in mesh.face_attributes.values())


def main(folder, trials):
    def too_slow(*_):
        raise TooSlow

    warnings.simplefilter("ignore")
    write_samples(folder)
    paths = sorted(path for path in folder.iterdir() if path.is_file())
    for path in paths:
        check(path)
    cap = psutil.Process().memory_info().vms + SPARE_MEMORY
    resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
    signal.signal(signal.SIGPROF, too_slow)
    refused = 0
    for path in paths:
        content = path.read_bytes()
        for trial in range(trials):
            path.write_bytes(damaged(content, np.random.default_rng([trial, *path.name.encode()])))
            signal.setitimer(signal.ITIMER_PROF, SECONDS_OF_CPU)
            try:
                check(path)
            except (mmf.MeshError, mmf.FieldError) as error:
                refused += 1
                if path.name not in str(error) or "\n" in str(error):
                    print(f"FAILED {path.name} {trial}: unclear message {error!r}")
            except BaseException as error:
                print(f"FAILED {path.name} {trial}: {error!r:.200}")
            signal.setitimer(signal.ITIMER_PROF, 0)
        path.write_bytes(content)
    print(f"{len(paths)} samples, {refused} refused")


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]))
