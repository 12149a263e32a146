"""Running any filter from its declaration alone, and saying how its outcome must follow a change of the input."""

import inspect
from dataclasses import dataclass, field, replace
from operator import itemgetter

import numpy as np

from mmf_plugin.attributes.outputs import Output
from mmf_plugin.errors import collecting_warnings
from mmf_plugin.hosts import adapter
from mmf_plugin.model.results import Result, computed_of
from tests.shapes import AXES, ellipsoid, mesh_of, unit

MESH = ellipsoid(3)
POINTS = np.array(MESH.vertices)
SAMPLED = np.random.default_rng(0).choice(len(POINTS), 120, replace=False)
"""The vertices at which a filter that takes samples gets them."""

PLACE = Output("place", "Position", length_power=1, input_power=0)
LENGTH = Output("scalar", "Length", length_power=1, input_power=0)
NUMBER = Output("label", "Count")
STRENGTH = Output("scalar", "Strength", length_power=1)


def scalar(time=0.0):
    """Smooth, and nowhere level but at two points."""
    x, y, z = POINTS.T
    return 2 * x + 0.5 * y + 0.3 * np.sin(2 * z + y + time)


def frame(time):
    """Of a movie that oscillates, with a wave that crosses the surface."""
    x, y, z = POINTS.T
    return np.sin(x + 0.5 * y + 0.3 * z * z - time) + 0.3 * np.sin(2 * z - y + 1 - time)


def vector(time=0.0):
    """Tangent, with sources, vortices and saddles."""
    x, y, z = POINTS.T
    normals = unit(POINTS / AXES**2)
    slope = np.column_stack([2 * x + 0.2 + 0.2 * time, -y + 0.3 * z, -2 * z + 0.1])
    whole = slope + 0.4 * np.cross(normals, slope + np.array([0.3, 0.5, 0.1]))
    return whole - normals * (whole * normals).sum(axis=1, keepdims=True)


def field_for(declared, time=0.0, noise=0.0):
    """One step of the kind that a filter takes, with a row for each vertex."""
    values = vector(time) if declared.takes == "vector" else scalar(time) if declared.least_steps == 1 else frame(time)
    return values + noise * np.random.default_rng(int(100 * time)).normal(size=values.shape)


def moments(declared):
    """The times of a series for a filter that relates its steps. A movie needs a whole cycle."""
    return 0.3 * np.arange(3) if declared.takes == "vector" else 0.7 * np.arange(10)


def input_for(declared, noise=0.0):
    """The least that a filter takes: nothing, one step, or a series."""
    if declared.least_steps > 1:
        return np.array([field_for(declared, time, noise) for time in moments(declared)])
    return declared.takes and field_for(declared, noise=noise)


def has(declared, keyword):
    return keyword in inspect.signature(declared.function).parameters


@dataclass(frozen=True)
class Change:
    """x -> scale * rotation @ x + shift, new numbers for the elements, and values -> gain * values + offset."""

    rotation: np.ndarray = field(default_factory=lambda: np.eye(3))
    scale: float = 1.0
    shift: tuple = (0.0, 0.0, 0.0)
    vertex_order: np.ndarray = field(default_factory=lambda: np.arange(len(POINTS)))
    face_order: np.ndarray = field(default_factory=lambda: np.arange(len(MESH.faces)))
    gain: float = 1.0
    offset: float = 0.0

    def places(self, points):
        return self.scale * points @ self.rotation.T + self.shift

    def vertex(self, number):
        return np.argsort(self.vertex_order)[number]

    def mesh(self):
        return mesh_of(self.places(POINTS)[self.vertex_order], self.vertex(MESH.faces)[self.face_order])

    def values(self, values):
        if values.shape[-1] == 3:
            return self.gain * values[..., self.vertex_order, :] @ self.rotation.T
        return self.gain * values[..., self.vertex_order] + self.offset

    def arguments(self):
        """What any filter is given for a parameter of this name."""
        return {
            "seeds": self.places(POINTS[[5, 200]]),
            "length": 0.5 * self.scale,
            "source": int(self.vertex(7)),
            "sources": self.places(POINTS[[5, 200]]),
            "vector": self.rotation @ [0.3, 0.4, 0.5],
            "fwhm": 0.3 * self.scale,
            "scales": [0, 0.3 * self.scale],
            "count": 5,
            "errors": True,
        }

    def arguments_of(self, declared):
        own = {name: value for name, value in self.arguments().items() if has(declared, name)}
        if has(declared, "duration"):  # particles take the same paths if the times follow the lengths and the speeds
            own["times"] = moments(declared) * self.scale / self.gain
        return {name: value for name, value in own.items() if name != declared.input_keyword}

    def undone(self, array):
        """What an array of the changed outcome would have been without the change."""
        output, values = array.output, array.values
        order = {"vertices": self.vertex_order, "faces": self.face_order}.get(array.on)
        values = values if order is None else values[np.argsort(order)]
        if output.kind == "label":
            return replace(array, values=values)
        values = values - {"place": np.array(self.shift), "as input": self.offset}.get(output.kind, 0)
        if values.shape[1:] == (3,):
            values = values @ self.rotation
        elif values.shape[1:] == (3, 3):
            values = self.rotation.T @ values @ self.rotation
        return replace(array, values=values / (self.scale**output.length_power * self.gain**output.input_power))


UNCHANGED = Change()


@dataclass(frozen=True)
class Array:
    """A part of an outcome: what it is, where it lives, and a row for each element or finding."""

    output: Output
    on: str
    values: np.ndarray


@dataclass(frozen=True)
class Run:
    given: object
    arrays: dict
    warnings: list


def run(declared, values=None, mesh=None, change=UNCHANGED, **keywords):
    """Call a filter on the changed mesh, or on another, with `values` in any form and a row for each vertex."""
    mesh = change.mesh() if mesh is None else mesh
    keywords = change.arguments_of(declared) | keywords
    if declared.takes == "samples":
        rows = change.vertex(SAMPLED)
        picked = [step[rows] for step in values] if isinstance(values, list) else values[..., rows]
        arguments = (change.places(POINTS[SAMPLED]), picked)
    else:
        arguments = () if declared.takes is None else (values,)
    with collecting_warnings() as warnings:
        given = declared.function(mesh, *arguments, **keywords)
        return Run(given, arrays_of(declared, given), warnings)


def arrays_of(declared, given):
    """An outcome as named arrays."""
    if isinstance(given, Result):
        # A series that the filter made of nothing, as modes are, gets a column for each step.
        arranged = np.transpose if not declared.takes and computed_of(given).steps else np.asarray
        if declared.least_steps > 1 and computed_of(given).steps:
            arranged = itemgetter(1)
        return {
            f"{member} on {on}": Array(output, on, arranged(getattr(getattr(given, member), on)))
            for member, output in declared.outputs.items()
            if hasattr(given, member)
            for on in output.locations
        }
    if declared.gives == "mesh":  # its numbering is its own
        vertices, faces = adapter(given).geometry()
        radii = np.linalg.norm(vertices - vertices.mean(axis=0), axis=1)
        tip = vertices[[radii.argmax()]]
        return {"tip": Array(PLACE, "", tip), "radii": Array(LENGTH, "", np.sort(radii[faces].mean(axis=1)))}
    if declared.gives == "lines":
        lengths = np.array([np.linalg.norm(np.diff(line, axis=0), axis=1).sum() for line in given])
        ends = np.array([line[[0, -1]] for line in given]).reshape(-1, 3)
        return {"ends": Array(PLACE, "", ends.mean(axis=0)[None]), "lengths": Array(LENGTH, "", np.sort(lengths))}
    points = [point for track in given for point in track.points] if declared.gives == "tracks" else given
    points = sorted(points, key=lambda point: (point.index, point.div))
    return {
        "position": Array(PLACE, "", np.array([point.position for point in points])),
        "index": Array(NUMBER, "", np.array([point.index for point in points])),
        "strength": Array(STRENGTH, "", np.array([point.strength for point in points])),
    }


def differences(found, expected):
    """For each array, the root mean square difference over its own, and infinity if its shape or gaps differ."""
    assert found.keys() == expected.keys()
    result = {}
    for name, array in expected.items():
        own, other = found[name].values, array.values
        assert other.size
        if own.shape != other.shape or (np.isnan(own) != np.isnan(other)).any():
            result[name] = np.inf
            continue
        if array.output.kind == "line":
            own = own * np.sign((own * other).sum(axis=-1, keepdims=True))
        result[name] = np.sqrt(np.nansum((own - other) ** 2) / max(np.nansum(other**2), 1e-6 * other.size))
    return result
