"""What every filter must do. The filters, and what each takes and gives, come from their declarations."""

import copy
from dataclasses import replace
from functools import cache

import numpy as np
import pymeshlab
import pytest
import pyvista
from scipy.spatial.transform import Rotation

import mmf_plugin as mmf
from mmf_plugin.errors import quietly
from mmf_plugin.filters.catalogue import all_filters, find_filter
from mmf_plugin.hosts import adapter, create
from mmf_plugin.model.results import Result
from tests.conformance.exemptions import EXEMPTIONS, WARNINGS
from tests.conformance.trials import (
    MESH,
    POINTS,
    SAMPLED,
    UNCHANGED,
    Change,
    arrays_of,
    differences,
    field_for,
    has,
    input_for,
    run,
    scalar,
)
from tests.shapes import moving

ROUNDING = 1e-6
"""Iterative solves stop near 1e-9, and a position at 5e6 has lost 1e-9 of a mesh whose edges are 0.1."""
NOISE = 0.03
RANDOM = np.random.default_rng(0)
CHANGES = {
    "rotated": Change(rotation=Rotation.random(random_state=0).as_matrix()),
    "scaled": Change(scale=730.0),
    "renumbered": Change(vertex_order=RANDOM.permutation(len(POINTS)), face_order=RANDOM.permutation(len(MESH.faces))),
    "on a map": Change(shift=(4.3e5, 5.1e6, 0)),
    "field scaled": Change(gain=3.7e-5),
    "constant added": Change(offset=1e4),
}
MISSING = np.linalg.norm(POINTS - [0.55, 0.45, 0.37], axis=1) < 0.3


def filters(that=lambda declared: True):
    return pytest.mark.parametrize(
        "declared", [each for each in all_filters() if that(each)], ids=lambda each: each.name
    )


def takes_a_field(declared):
    return declared.input_keyword is not None


def takes_steps(declared):
    return declared.takes and declared.outputs and not declared.one_step and declared.least_steps == 1


@cache
def usual(declared, noise=0.0):
    return run(declared, input_for(declared, noise))


def assert_same(check, declared, found, expected):
    exempt = [each for each in EXEMPTIONS if each.filter in (declared.name, None) and check in each.checks]
    wrong = {
        name: difference
        for name, difference in differences(found, expected).items()
        if not difference <= max([ROUNDING, *(each.within for each in exempt if each.covers(name))])
    }
    assert not wrong, {name: f"{difference:.2g}" for name, difference in wrong.items()}


def assert_same_summary(found, expected):
    close = {name: pytest.approx(value, rel=ROUNDING, abs=1e-9) for name, value in expected.summary().items()}
    assert found.summary() == close


def with_attribute(values, mesh=None):
    """A mesh that holds the values as "f", or as "f_0", "f_1" and so on; and the name to pass."""
    mesh = UNCHANGED.mesh() if mesh is None else mesh
    if values is None:
        return mesh, None
    is_series = values.shape[0] != len(POINTS)
    named = {f"f_{k}": step for k, step in enumerate(values)} if is_series else {"f": values}
    adapter(mesh).write({("vertices", name): rows for name, rows in named.items()})
    return mesh, "f_*" if is_series else "f"


def test_each_exemption_is_of_a_filter_and_has_a_reason():
    for exemption in EXEMPTIONS:
        assert exemption.filter is None or find_filter(exemption.filter)
        assert len(exemption.reason.split()) > 5


@filters(takes_a_field)
@pytest.mark.parametrize("form", ["attribute", "Field", "1 * Field", "sum of halves"])
def test_every_form_of_a_noisy_field_gives_one_result(declared, form):
    values = input_for(declared, NOISE)
    mesh, name = with_attribute(values)
    with quietly():
        field = mmf.Surface(mesh).field(name)
    given = {"attribute": name, "Field": field, "1 * Field": 1 * field, "sum of halves": field / 2 + 0.5 * field}[form]
    found, expected = run(declared, given, mesh), usual(declared, NOISE)
    assert_same("form", declared, found.arrays, expected.arrays)
    assert found.warnings == expected.warnings
    if isinstance(found.given, Result):
        assert_same_summary(found.given, expected.given)


@filters(takes_steps)
@pytest.mark.parametrize("smoothing", ["default", 0])
def test_a_step_agrees_with_its_series(declared, smoothing):
    """The steps are clean, noisy, empty, far larger and partly missing."""
    keywords = {"smoothing": 0} if smoothing == 0 and has(declared, "smoothing") else {}
    steps = [field_for(declared, time, noise) for time, noise in ((0, 0), (1, NOISE), (2, 0), (3, 0), (4, 0))]
    steps[2] *= np.nan
    steps[3] *= 1e3
    steps[4][MISSING] = np.nan
    series = run(declared, steps, **keywords).arrays
    for step in (1, 3, 4):
        own = {name: replace(array, values=array.values[step]) for name, array in series.items()}
        assert_same("series", declared, own, run(declared, steps[step], **keywords).arrays)
    assert all(np.isnan(array.values[2]).all() for array in series.values())


@filters(takes_steps)
def test_a_series_keeps_its_times(declared):
    steps = [field_for(declared, time) for time in (0, 1)]
    result = run(declared, steps, times=[0.5, 2]).given
    assert [field.times.tolist() for field in result.fields.values()] == [[0.5, 2]] * len(result.fields)
    with pytest.raises(ValueError, match="2 increasing"):
        run(declared, steps, times=[2, 0.5])


@filters(lambda declared: takes_steps(declared) and takes_a_field(declared))
def test_a_step_is_stored_as_it_would_be_alone(declared):
    together, alone = UNCHANGED.mesh(), UNCHANGED.mesh()
    for mesh in (together, alone):
        mesh.vertex_attributes.update({f"f_{k}": field_for(declared, k) for k in (5, 6, 8)})
    run(declared, "f_*", together)
    run(declared, ["f_6"], together)
    for name in ("f_5", "f_6", "f_8"):
        run(declared, name, alone)
    assert sorted(adapter(together).attribute_keys()) == sorted(adapter(alone).attribute_keys())


@filters(lambda declared: takes_a_field(declared) and declared.least_steps == 1 and declared.name != "deformation")
def test_a_step_of_a_moving_mesh_agrees_with_a_mesh_of_its_own(declared):
    """A deformation is measured against the mesh at rest by its definition."""
    change = Change(rotation=Rotation.from_rotvec([0.2, 0, 0.3]).as_matrix(), scale=1.3, shift=(0.01, 0, 0))
    steps = np.array([field_for(declared, 0), change.values(field_for(declared, 1))])
    mesh, pattern = with_attribute(steps, moving(MESH, [POINTS, change.places(POINTS)]))
    expected = run(declared, steps[1], change=change).arrays
    assert_same("moving", declared, run(declared, "f_1", mesh, change).arrays, expected)
    if takes_steps(declared):
        series = run(declared, pattern, mesh, change).arrays
        assert_same("moving", declared, {name: replace(a, values=a.values[1]) for name, a in series.items()}, expected)


@filters()
@pytest.mark.parametrize("host", [pymeshlab.MeshSet, pyvista.PolyData])
def test_the_hosts_agree(declared, host):
    values = input_for(declared, NOISE)
    mesh, name = with_attribute(values, create(POINTS, np.array(MESH.faces), {}, into=host()))
    found = run(declared, name if takes_a_field(declared) else values, mesh)
    assert_same("host", declared, found.arrays, usual(declared, NOISE).arrays)
    for name, field in found.given.attributes.items() if isinstance(found.given, Result) else ():
        np.testing.assert_array_equal(adapter(mesh).read(name, "faces"), field.faces)


def applies(declared, change):
    return (declared.takes or change.gain == 1) and (declared.takes not in (None, "vector") or not change.offset)


@pytest.mark.parametrize(
    ("declared", "name"),
    [(declared, name) for declared in all_filters() for name, change in CHANGES.items() if applies(declared, change)],
    ids=lambda value: getattr(value, "name", value),
)
def test_a_change_of_the_input_changes_only_what_it_should(declared, name):
    change = CHANGES[name]
    found = run(declared, declared.takes and change.values(input_for(declared)), change=change)
    assert [warning.code for warning in found.warnings] == WARNINGS.get((declared.name, name), [])
    undone = {member: change.undone(array) for member, array in found.arrays.items()}
    assert_same(name, declared, undone, usual(declared).arrays)


@filters(lambda declared: declared.takes)
@pytest.mark.parametrize("spelling", ["mask", -9999.0, 1e20])
def test_masks_and_markers_are_gaps(declared, spelling):
    values = input_for(declared)
    absent = np.broadcast_to(MISSING[:, None] if values.shape[-1] == 3 else MISSING, values.shape)
    assert MISSING[SAMPLED].any()
    given = (
        np.ma.array(np.where(absent, 7, values), mask=absent)
        if spelling == "mask"
        else np.where(absent, spelling, values)
    )
    found = run(declared, list(given) if declared.least_steps > 1 else given)
    assert_same("gaps", declared, found.arrays, run(declared, np.where(absent, np.nan, values)).arrays)
    if spelling != "mask":
        assert [warning.code for warning in found.warnings if f"{spelling:g}" in warning] == ["gaps"]


@filters(lambda declared: has(declared, "period"))
def test_a_phase_may_wrap_anywhere(declared):
    """Round the ellipsoid it has a rotor at each pole."""
    angle = np.arctan2(POINTS[:, 1] - 0.03, POINTS[:, 0] - 0.02) + scalar() / 2
    angle = np.array([angle, angle + 0.1 * POINTS[:, 0]]) if declared.least_steps > 1 else angle
    one, other = (run(declared, (angle - cut) % (2 * np.pi) + cut, period=2 * np.pi) for cut in (0, -np.pi))
    assert one.warnings == other.warnings == []

    def on_circle(arrays):
        phases = {name for name, array in arrays.items() if array.output.kind == "as input" or name.startswith("phase")}
        return arrays | {name: replace(arrays[name], values=np.sin(arrays[name].values + 1)) for name in phases}

    assert_same("phase", declared, on_circle(one.arrays), on_circle(other.arrays))


@filters(lambda declared: has(declared, "period") and declared.takes != "vector")
def test_a_phase_without_its_period_is_noticed_in_any_step(declared):
    warnings = run(declared, [scalar(), scalar() % 2.5] * 4).warnings
    assert "phase" in [warning.code for warning in warnings]


@filters(lambda declared: takes_a_field(declared) and "as input" not in [o.kind for o in declared.outputs.values()])
def test_values_at_scattered_vertices_are_pointed_to_interpolation(declared):
    values = input_for(declared)
    is_known = np.arange(len(POINTS)) < 42
    with pytest.raises(mmf.FieldError, match="interpolate_samples"):
        run(declared, np.where(is_known[:, None] if values.shape[-1] == 3 else is_known, values, np.nan))


@filters(lambda declared: declared.gives != "mesh")
@pytest.mark.parametrize("copied", [copy.copy, copy.deepcopy])
def test_a_result_can_be_copied(declared, copied):
    original = usual(declared)
    assert_same("copy", declared, arrays_of(declared, copied(original.given)), original.arrays)


@filters(lambda declared: declared.outputs)
def test_a_summary_does_not_depend_on_what_was_asked_before(declared):
    arguments = {"samples": (POINTS[SAMPLED], scalar()[SAMPLED]), None: ()}.get(declared.takes, (input_for(declared),))
    keywords = {name: value for name, value in UNCHANGED.arguments_of(declared).items() if name != "errors"}
    fresh, used = (declared.function(UNCHANGED.mesh(), *arguments, store=store, **keywords) for store in (False, True))
    assert_same_summary(fresh, used)
