"""The public interface as lines of text, found by using the package as a program would.

`python -m tests.interface.describe` prints the lines that are not recorded yet.
"""

import contextlib
import csv
import dataclasses
import inspect
import io
import re
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pymeshlab
import trimesh

import mmf_plugin as mmf
from mmf_plugin.command.cli import main
from mmf_plugin.demo import sample_mesh

HERE = Path(__file__).parent
OPERATORS = re.compile(r"__(getitem|neg|r?(add|sub|mul|truediv))__")
SURFACE_KEYWORDS = {
    "order": 2,
    "projection": None,
    "weld": True,
    "crease_angle": 40,
    "fairing": None,
    "frames": "local",
    "derivatives": "exact",
}
POINTS = trimesh.creation.icosphere(1).vertices
CALLS = {
    "compute_local_frames": [((), {})],
    "covariant_div_curl": [(("wind",), {}), ((["wind", "wind"],), {"name": "series"}), (("wind",), {"errors": True})],
    "helmholtz_hodge_decomposition": [(("wind",), {}), (("wind",), {"five_term": True}), (("wind",), {"errors": True})],
    "covariant_gradient": [(("height",), {}), (("height",), {"errors": True})],
    "covariant_derivative": [(("wind",), {}), (("wind",), {"along": "wind"})],
    "conduction_velocity": [(("height",), {}), (("height",), {"errors": True})],
    "propagate_wave": [((), {})],
    "harmonic_basis": [((), {})],
    "critical_points": [(("wind",), {})],
    "streamlines": [(("wind",), {"spacing": 1.0})],
    "separatrices": [(("wind",), {})],
    "track_critical_points": [((["wind", "wind"],), {})],
    "smooth_field": [(("wind",), {})],
    "curvature": [((), {})],
    "splay_and_bend": [(("wind",), {})],
    "interpolate_samples": [((POINTS, POINTS[:, 2]), {})],
}
"""The calls whose results are described. One that a version does not have adds no lines."""


def recorded(name):
    return {line for line in (HERE / name).read_text().splitlines() if line and not line.startswith("#")}


def interface():
    with warnings.catch_warnings(action="ignore"):
        return {*_names(), *_results(), *_meshset(), *_command([]), *_tables()}


def _ball():
    mesh = trimesh.creation.icosphere(2)
    mesh.vertex_attributes["wind"] = np.cross([0, 0, 1], mesh.vertices) + np.array([0.5, 0, 0])
    mesh.vertex_attributes["height"] = mesh.vertices @ [0.1, 0.2, 1]
    return mesh


def _arguments(name, function):
    """An argument's place counts only if it can be passed by position."""
    yield name
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    for place, parameter in enumerate(parameters):
        if parameter.kind not in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL):
            where = "keyword" if parameter.kind is parameter.KEYWORD_ONLY else place
            default = "" if parameter.default is parameter.empty else f"={parameter.default!r}"
            yield f"{name}({where}: {parameter.name}{default})"


def _members(name, thing):
    for member in dir(thing):
        if OPERATORS.fullmatch(member):
            yield f"{name}.{member}"
        elif not member.startswith("_") and hasattr(thing, member):
            value = getattr(thing, member)
            yield from _arguments(f"{name}.{member}", value) if inspect.ismethod(value) else [f"{name}.{member}"]


def _names():
    for name in mmf.__all__:
        value = getattr(mmf, name)
        if inspect.isclass(value) and issubclass(value, Exception):
            yield f"{name} is a {value.__base__.__name__}"
        else:
            yield from [name] if name == "Field" else _arguments(name, value)  # only filters make fields
    yield from _arguments("cli.main", main)
    yield from _arguments("demo.sample_mesh", sample_mesh)
    surface = mmf.Surface(_ball())
    yield from _members("Surface", surface)
    yield from _members("Field", surface.normal)


def _results():
    for name, calls in CALLS.items():
        if name not in mmf.__all__:
            continue
        function = getattr(mmf, name)
        for arguments, keywords in calls:
            if set(keywords) <= set(inspect.signature(function).parameters):
                label = " ".join([name, *sorted(keywords)])
                mesh = _ball()
                yield from _result(label, function(mesh, *arguments, **keywords), mesh)
        for keyword, value in SURFACE_KEYWORDS.items():
            with contextlib.suppress(TypeError):
                function(_ball(), *calls[0][0], **calls[0][1], **{keyword: value})
                yield f"{name}(keyword: {keyword})"


def _result(label, result, mesh):
    if isinstance(result, list):
        if result and dataclasses.is_dataclass(result[0]):
            yield from _members(f"{label} -> [item]", result[0])
        return
    yield from _members(f"{label} -> result", result)
    tables = {"summary": result.summary(), "fields": result.fields, "attributes": result.attributes}
    if hasattr(result, "energy"):
        tables |= {"energy": result.energy, "diagnostics": result.diagnostics()}
    yield from (f"{label} -> {table}[{key}]" for table, keys in tables.items() for key in keys)
    for on, stored in (("vertices", mesh.vertex_attributes), ("faces", mesh.face_attributes)):
        for name in set(stored) - {"wind", "height"}:
            yield f"{label} stores {name} {stored[name].shape[1:]} on {on}"


def _meshset():
    mmf.register()
    for method in pymeshlab.filter_list():
        if "mmf_plugin" in (doc := getattr(pymeshlab.MeshSet, method).__doc__ or ""):
            title = doc.split(":")[0]
            yield f"MeshSet.{method} is titled {title}"
            for keyword, default in pymeshlab.MeshSet().filter_parameter_values(title).items():
                yield f"MeshSet.{method}({keyword}={default!r})"


def _command(words):
    """Each subcommand, flag and choice that `--help` lists."""
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.suppress(SystemExit):
        main([*words, "--help"])
    name = " ".join(["mmf", *words])
    yield name
    for entry in re.findall(r"^  (-\S.*?)(?:  |$)", out.getvalue(), re.MULTILINE):
        for flag in re.findall(r"(?<![\w-])--?[a-z][\w-]*", entry):
            yield f"{name} {flag}"
            for choices in re.findall(r"\{(.*?)\}", entry):
                yield from (f"{name} {flag} {choice}" for choice in choices.split(","))
    if words in ([], ["batch"]):
        for subcommand in re.findall(r"^    ([a-z][\w-]*)", out.getvalue(), re.MULTILINE):
            yield from _command([*words, subcommand])


def _tables():
    """The columns of the tables that the command writes. Those of critical points are known by their place too."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder), contextlib.redirect_stdout(io.StringIO()):
        mmf.save(_ball(), "ball.ply")
        main(["critical-points", "ball.ply", "points.csv"])
        (outcome,) = mmf.batch(["ball.ply"], "out", "div-curl")
        yield from _members("batch -> [item]", outcome)
        points, summary = (
            next(csv.reader(Path(name).read_text().splitlines())) for name in ("points.csv", "out/summary.csv")
        )
        yield from (f"critical-points column {place}: {column}" for place, column in enumerate(points))
        yield from (f"summary.csv column {column}" for column in summary)


if __name__ == "__main__":
    print(*sorted(interface() - recorded("released.txt") - recorded("added.txt")), sep="\n")
