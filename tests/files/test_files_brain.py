"""The surfaces and overlays that nibabel reads."""

import nibabel
import numpy as np
import pytest
from nibabel import cifti2, freesurfer
from nibabel.gifti import GiftiDataArray, GiftiImage

import mmf_plugin as mmf
from mmf_plugin.files.tables import read_table
from tests.files.builders import ball, swirl

BALL = ball()
POINTS = np.array(BALL.vertices)
FACES = np.array(BALL.faces)
HEIGHT = POINTS[:, 2].astype("f4")
COUNTS = {"vertices": 42, "faces": 80}


def gifti(path, *arrays):
    image = GiftiImage(darrays=[GiftiDataArray(values, intent, meta=meta) for values, intent, meta in arrays])
    nibabel.save(image, path)
    return path


def surface_arrays():
    meta = {"AnatomicalStructurePrimary": "CortexLeft"}
    return (POINTS.astype("f4"), "NIFTI_INTENT_POINTSET", meta), (FACES.astype("i4"), "NIFTI_INTENT_TRIANGLE", {})


def test_a_gifti_surface_with_its_own_arrays(tmp_path):
    mesh = mmf.load(gifti(tmp_path / "a.surf.gii", *surface_arrays(), (HEIGHT, "NIFTI_INTENT_SHAPE", {"Name": "sulc"})))
    np.testing.assert_array_equal(mesh.faces, FACES)
    np.testing.assert_array_equal(mesh.vertex_attributes["sulc"], mesh.vertices[:, 2])
    assert mesh.metadata["field_data"]["AnatomicalStructurePrimary"] == ["CortexLeft"]


@pytest.fixture
def overlays(tmp_path):
    freesurfer.write_geometry(tmp_path / "lh.pial", POINTS, FACES)
    freesurfer.write_morph_data(tmp_path / "lh.thickness", HEIGHT)
    freesurfer.write_annot(
        tmp_path / "lh.aparc.annot", np.arange(42) % 2, np.array([[9, 0, 0, 0], [0, 9, 0, 0]]), ["a", "b"]
    )
    (tmp_path / "lh.V1.label").write_text("#!ascii label\n2\n5 0 0 0 0.5\n7 0 0 0 1.5\n")
    steps = np.outer(HEIGHT, range(4)).astype("f4")
    nibabel.save(nibabel.MGHImage(steps.reshape(42, 1, 1, 4), np.eye(4)), tmp_path / "lh.bold.mgz")
    nibabel.save(nibabel.Nifti1Image(HEIGHT.reshape(7, 1, 6, order="F"), np.eye(4)), tmp_path / "lh.sig.nii.gz")
    gifti(tmp_path / "wave.func.gii", *((step, "NIFTI_INTENT_TIME_SERIES", {}) for step in steps.T))
    gifti(tmp_path / "flow.func.gii", (swirl(POINTS).astype("f4"), "NIFTI_INTENT_VECTOR", {}))
    gifti(
        tmp_path / "maps.shape.gii",
        *((k * HEIGHT, "NIFTI_INTENT_SHAPE", {"Name": name}) for k, name in enumerate("ab")),
    )
    return tmp_path


def test_overlays_load_with_their_surface(overlays):
    names = [
        "lh.thickness",
        "lh.pial",
        "lh.aparc.annot",
        "lh.V1.label",
        "lh.bold.mgz",
        "flow.func.gii",
        "maps.shape.gii",
    ]
    mesh = mmf.load([overlays / name for name in names])
    found = mesh.vertex_attributes
    assert list(found) == ["thickness", "aparc", "V1", "bold_0", "bold_1", "bold_2", "bold_3", "flow", "a", "b"]
    assert mesh.volume == pytest.approx(BALL.volume)
    np.testing.assert_array_equal(found["thickness"], mesh.vertices[:, 2])
    np.testing.assert_array_equal(found["bold_2"], 2 * HEIGHT)
    assert found["aparc"].tolist() == [0, 1] * 21
    assert np.flatnonzero(np.isfinite(found["V1"])).tolist() == [5, 7]


def test_an_overlay_is_read_as_a_table_is(overlays):
    for name in "lh.thickness", "lh.sig.nii.gz":
        np.testing.assert_array_equal(read_table(overlays / name, 1, COUNTS), HEIGHT)
    for name in "lh.bold.mgz", "wave.func.gii":
        np.testing.assert_allclose(read_table(overlays / name, 1, COUNTS), np.outer(range(4), HEIGHT), rtol=1e-6)
    np.testing.assert_allclose(read_table(overlays / "flow.func.gii", 3, COUNTS), swirl(POINTS), rtol=1e-6)
    np.testing.assert_array_equal(read_table(overlays / "maps.shape.gii", 1, COUNTS, ["b"]), HEIGHT)
    with pytest.raises(mmf.FieldError, match=r"\(a, b\); choose with --columns"):
        read_table(overlays / "maps.shape.gii", 1, COUNTS)


@pytest.mark.parametrize("name", ["lh.thickness", "lh.bold.mgz", "wave.func.gii", "lh.aparc.annot"])
def test_an_overlay_alone_or_of_another_surface_is_refused(overlays, name):
    with pytest.raises(mmf.MeshError, match="it is an overlay"):
        mmf.load(overlays / name)
    with pytest.raises(mmf.FieldError, match="42 values and the surface has 43 vertices"):
        read_table(overlays / name, 1, {"vertices": 43})


def test_a_time_series_is_never_a_vector_nor_a_set_of_maps(overlays):
    steps = np.outer(HEIGHT, [1, 2, 3]).astype("f4")
    gifti(overlays / "one.func.gii", (steps, "NIFTI_INTENT_TIME_SERIES", {}))
    gifti(
        overlays / "many.func.gii", *((steps[:, k], "NIFTI_INTENT_TIME_SERIES", {"Name": "cba"[k]}) for k in range(3))
    )
    found = mmf.load([overlays / name for name in ("lh.pial", "one.func.gii", "many.func.gii")]).vertex_attributes
    np.testing.assert_equal(found, {f"{name}_{k}": steps[:, k] for name in ("one", "many") for k in range(3)})


def test_cifti_gives_the_surfaces_own_hemisphere(overlays):
    has_value = HEIGHT > -0.5
    left, right = (cifti2.BrainModelAxis.from_mask(has_value, f"Cortex{side}") for side in ("Left", "Right"))
    values = np.outer([1, 2], np.r_[HEIGHT[has_value], -HEIGHT[has_value]]).astype("f4")
    cifti2.Cifti2Image(values, (cifti2.SeriesAxis(0, 0.7, 2), left + right)).to_filename(overlays / "rest.dtseries.nii")
    cifti2.Cifti2Image(values, (cifti2.ScalarAxis(["a", "b"]), left + right)).to_filename(overlays / "m.dscalar.nii")
    for surface in "rh.pial", "pial":
        freesurfer.write_geometry(overlays / surface, POINTS, FACES)
    found = mmf.load([overlays / name for name in ("rh.pial", "rest.dtseries.nii", "m.dscalar.nii")]).vertex_attributes
    first = np.where(has_value, -HEIGHT, np.nan)
    np.testing.assert_equal(found, {"rest_0": first, "rest_1": 2 * first, "a": first, "b": 2 * first})
    with pytest.raises(mmf.MeshError, match="these hemispheres: left, right"):
        mmf.load([overlays / "pial", overlays / "rest.dtseries.nii"])


@pytest.mark.parametrize("name", ["rh.curv.gii", "S1.R.curv.gii", "sub-1_hemi-R_curv.gii", "curv_right.gii", "a.gii"])
def test_an_overlay_of_the_other_hemisphere_is_refused(tmp_path, name):
    meta = {"AnatomicalStructurePrimary": "CortexRight"} if name == "a.gii" else {}
    paths = [gifti(tmp_path / "a.surf.gii", *surface_arrays()), gifti(tmp_path / name, (HEIGHT, "shape", meta))]
    with pytest.raises(mmf.MeshError, match="of the right hemisphere and the surface of the left"):
        mmf.load(paths)
