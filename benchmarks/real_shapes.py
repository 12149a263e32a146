"""Fields on the twins of real shapes, with no options, beside pyvista and linear elements.

Run `python benchmarks/real_shapes.py`. Each cell is a geometric mean over the two fields, and over div and curl.
"""

from dataclasses import replace

import numpy as np
import pyvista
from common import data_folder, peers

import mmf_plugin as mmf
from tests import twins
from tests.noise.measured import in_space, noisy, scanned
from tests.shapes import potential_error, relative_error, rms

NOISY = {
    "5% noise in the field": lambda case: noisy(case, 0.05),
    "10% of an edge in the vertices": lambda case: replace(case, mesh=scanned(case.mesh, 0.1)),
}


def mean(values):
    return np.exp(np.mean(np.log(values)))


def measure(case):
    """The gains in div and curl, in the gradient and in u, and how div and curl's standard errors hold."""
    at = case.trusted
    result = mmf.covariant_div_curl(case.mesh, case.field, errors=True, store=False)
    found = {"div and curl": case.gains(result), "stated over true error": [], "within three errors": []}
    for name in ("div", "curl"):
        missed = (result.fields[name].vertices - getattr(case, name))[at]
        stated = result.fields[f"{name}_error"].vertices[at]
        found["stated over true error"].append(rms(stated) / rms(missed))
        found["within three errors"].append(np.mean(np.abs(missed) < 3 * stated))

    theirs = pyvista.PolyData.from_regular_faces(np.array(case.mesh.vertices), np.array(case.mesh.faces))
    theirs["u"] = case.potential
    ours = mmf.covariant_gradient(case.mesh, case.potential, store=False).gradient.vertices
    peer, own = (
        relative_error(each[at], case.gradient[at]) for each in (theirs.compute_derivative("u")["gradient"], ours)
    )
    found["gradient"] = [peer / own]

    found["u"] = []
    if case.mesh.is_watertight and at.mean() > 0.85:  # an error anywhere shows everywhere in a potential
        ours = mmf.helmholtz_hodge_decomposition(case.mesh, case.field, store=False).potential.vertices
        linear = peers.linear_potentials(case.mesh, case.field)[0]
        peer, own = (potential_error(each[at], case.potential[at]) for each in (linear, ours))
        found["u"] = [peer / own]
    return found


def main():
    paths = [twins.shipped(name) for name in twins.SHIPPED]
    if data := data_folder():
        paths += [data / name for name in twins.REAL]
    columns = [*twins.KINDS, *NOISY]
    everything = {column: [] for column in columns}
    print("| Gain in div and curl |", " | ".join(columns), "|")
    of_space = {kind: [] for kind in twins.KINDS}
    for path in paths:
        for kind, gains in of_space.items():
            for case in twins.cases(path, kind, in_space):
                gains.append(case.gains(mmf.covariant_div_curl(case.mesh, case.field, store=False)))
        cases = {kind: twins.cases(path, kind) for kind in twins.KINDS}
        cases |= {name: [spoil(case) for case in cases["edges halved"]] for name, spoil in NOISY.items()}
        found = {column: [measure(case) for case in cases[column]] for column in columns}
        cells = (mean([each["div and curl"] for each in found[column]]) for column in columns)
        print(f"| {path.stem} |", " | ".join(f"{cell:.1f}" for cell in cells), "|")
        for column in columns:
            everything[column] += found[column]
    print("\nOver all the shapes: the mean (least to most)")
    for name in everything[columns[0]][0]:
        values = (np.concatenate([each[name] for each in everything[column]]) for column in columns)
        print(f"| {name} |", " | ".join(f"{mean(v):.2f} ({v.min():.2f} to {v.max():.2f})" for v in values), "|")
    for column, name in enumerate(("div", "curl")):
        values = (np.array(gains)[:, column] for gains in of_space.values())
        print(f"| {name} of a field of space |", " | ".join(f"{mean(v):.2f} ({v.min():.2f})" for v in values), "|")


if __name__ == "__main__":
    main()
