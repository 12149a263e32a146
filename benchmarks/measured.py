"""Accuracy on rough meshes, noisy fields, cuts and thin triangles, beside pyvista and linear elements.

Run `python benchmarks/measured.py`, or name the parts to run: gains, errors, time.
"""

import sys
import time

import numpy as np
from common import peers, shapes

import mmf_plugin as mmf
from mmf_plugin.errors import quietly
from tests.noise import measured
from tests.noise.measured import AS_GIVEN, ball, egg, noisy, on, ring, scanned, segmented
from tests.shapes import mesh_of, potential_error, rms

BALL = shapes.sphere(5)
VOXEL = 2.3 / 55

CLEAN = {"Clean": lambda: on(ball, BALL)}
ROUGH_OR_NOISY = {
    "Vertices off by 1% of an edge": lambda: on(ball, scanned(BALL, 0.01)),
    "Vertices off by 5% of an edge": lambda: on(ball, scanned(BALL, 0.05)),
    "Vertices off by 15% of an edge": lambda: on(ball, scanned(BALL, 0.15)),
    "Coordinates with three decimals": lambda: on(ball, mesh_of(BALL.vertices.round(3), BALL.faces)),
    "Marching cubes on a mask": lambda: on(ball, segmented(ball, VOXEL)),
    "The same after Taubin smoothing": lambda: on(ball, segmented(ball, VOXEL, taubin_steps=10)),
    **{
        f"Field noise of {100 * share:g}%": lambda share=share: noisy(on(ball, BALL), share)
        for share in (0.001, 0.01, 0.05, 0.2)
    },
}
OTHER_SHAPES = {
    "Irregular ellipsoid, 10% and 5% noise": lambda: noisy(on(egg, scanned(shapes.ellipsoid(5), 0.1)), 0.05),
    "Torus from a mask": lambda: on(ring, segmented(ring, 0.048, reach=1.5)),
    "Open cap, vertices off by 5%": lambda: on(ball, scanned(measured.cap(shapes.sphere(5, 0.2)), 0.05)),
    "Field noise of 5% on a third": lambda: noisy(on(ball, BALL), 0.05, where=BALL.vertices[:, 2] > 1 / 3),
}
AWKWARD = {
    "Clipped sphere": measured.clipped,
    "Slice through tetrahedra": measured.sliced,
    "Boundary layer": measured.boundary_layer,
    "Tube of aspect 100": lambda: measured.stretched_tube(100),
    "Tube of aspect 300": lambda: measured.stretched_tube(300),
}


def row(*cells):
    print("| " + " | ".join(cell if isinstance(cell, str) else f"{float(f'{cell:.2g}'):g}" for cell in cells) + " |")


def heading(title, *columns):
    print(f"\n{title}\n")
    row("Input", *columns)
    row(*["---"] * (len(columns) + 1))


def gain_in_u(case, options):
    """Over linear elements, on a closed surface; elsewhere the potential depends on the boundary condition."""
    if not case.mesh.is_watertight:
        return np.nan
    ours = mmf.helmholtz_hodge_decomposition(case.mesh, case.field, store=False, **options).potential.vertices
    theirs = peers.linear_potentials(case.mesh, case.field)[0]
    return potential_error(theirs, case.potential) / potential_error(ours, case.potential)


def gains():
    columns = [f"{how}: {what}" for how in ("Default", "As given") for what in ("div", "curl", "u")]
    heading("The peer's error over ours: pyvista's in div and curl, linear elements' in u", "pyvista's div", *columns)
    by_default = []
    for name, make in (CLEAN | ROUGH_OR_NOISY | OTHER_SHAPES | AWKWARD).items():
        case = make()
        found = []
        for options in ({}, AS_GIVEN):
            found += [*case.gains(mmf.covariant_div_curl(case.mesh, case.field, store=False, **options))]
            found += [gain_in_u(case, options)]
        row(name, case.errors(*peers.pyvista_div_curl(case.mesh, case.field, case.normal))[0], *found)
        if name in ROUGH_OR_NOISY:
            by_default.append(min(found[:2]))
    mean = np.exp(np.mean(np.log(by_default)))
    print(f"\nOn the ten rough or noisy spheres, the gain is at least {min(by_default):.1f}; geometric mean {mean:.1f}")


def errors():
    columns = [f"{how}: {what}" for how in ("Default", "As given") for what in ("ratio", "covered")]
    heading("The standard error of div: its RMS over the true error's, and the share within three of it", *columns)
    for name, make in (CLEAN | ROUGH_OR_NOISY | OTHER_SHAPES | AWKWARD).items():
        case = make()
        found = []
        for options in ({}, AS_GIVEN):
            result = mmf.covariant_div_curl(case.mesh, case.field, errors=True, store=False, **options)
            missed = np.abs(result.div.vertices - case.div)
            estimate = result.div_error.vertices
            found += [rms(estimate) / rms(missed), f"{np.mean(missed < 3 * estimate):.0%}"]
        row(name, *found)


def times():
    mesh = scanned(shapes.fibonacci_sphere(100_000), 0.05)
    field = measured.with_noise(shapes.mixed_on_sphere(shapes.unit(mesh.vertices)), 0.02)
    radius = 5 * measured.edge(mesh)
    calls = {
        "Default": {},
        "As given": AS_GIVEN,
        "With errors": {"errors": True},
        "Smoothing over 5 edges": {"smoothing": radius, "fairing": 0},
        "Smoothing over 20 edges": {"smoothing": 4 * radius, "fairing": 0},
    }
    best = dict.fromkeys(calls, np.inf)
    for _ in range(3):
        for name, options in calls.items():
            mmf.clear_cache()
            start = time.perf_counter()
            mmf.covariant_div_curl(mesh, field, **options)
            best[name] = min(best[name], time.perf_counter() - start)
    heading("div and curl on 100,000 rough faces with a noisy field, best of three", "Seconds", "Times the default")
    for name, seconds in best.items():
        row(name, seconds, seconds / best["Default"])


if __name__ == "__main__":
    parts = {"gains": gains, "errors": errors, "time": times}
    with quietly():
        for part in sys.argv[1:] or parts:
            parts[part]()
