"""Errors against exact answers, beside those of first-order tools: python benchmarks/accuracy.py"""

import numpy as np
from common import data_folder, peers, shapes

import mmf_plugin as mmf
from tests.core.test_safe_default import CASES, error_ratios


def smooth_surface() -> None:
    print("Irregular ellipsoid, 10,242 vertices: times smaller error than the peers (div, curl, u, v)")
    for order in (2, 4, 6):
        print(f"  order {order}:", *(f"{gain:,.0f}" for gain in peers.smooth_gains(order)))
    print("Rates of div and curl from 642 to 10,242 vertices")
    for order in (2, 4, 6):
        meshes = shapes.ellipsoid(3), shapes.ellipsoid(5)
        results = [mmf.covariant_div_curl(mesh, shapes.mixed_field(mesh.vertices), order=order) for mesh in meshes]
        coarse, fine = (peers.errors(m, r.div.vertices, r.curl.vertices) for m, r in zip(meshes, results, strict=True))
        print(f"  order {order}:", *(f"{rate:.1f}" for rate in np.log2(coarse / fine) / 2))
    print(f"With 2% noise and smoothing=0.35, div is {peers.noisy_gain():.1f} times more accurate than pyvista's")


def awkward_input() -> None:
    print("Rough, cut, thin and noisy input, with no options: error in div and curl, as times pyvista's")
    for name, (make, _) in CASES.items():
        print(f"  {name}:", *(f"{ratio:.2f}" for ratio in error_ratios(*make())))


def real_meshes() -> None:
    if not (data := data_folder()):
        return
    print("Real meshes: times smaller error than the peers (u + U, false curl), and vertices below order 4")
    for name in (*peers.REAL, "featuretype.stl"):
        potential, curl, parts = peers.real_gains(shapes.largest_piece(data / name))
        print(f"  {name}: {potential:,.0f} {curl:.1f} {(parts.surface.order < 4).mean():.1%}")
    print("Winds, relative errors:", *(f"{name} {error:.1e}" for name, error in peers.wind_errors(data).items()))


if __name__ == "__main__":
    smooth_surface()
    awkward_input()
    real_meshes()
