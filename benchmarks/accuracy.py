"""Errors on a smooth shape and on real winds, beside other tools': python benchmarks/accuracy.py"""

import numpy as np
from common import data_folder, peers, shapes

import mmf_plugin as mmf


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


def winds() -> None:
    if not (data := data_folder()):
        return
    print("Winds, relative errors:", *(f"{name} {error:.1e}" for name, error in peers.wind_errors(data).items()))


if __name__ == "__main__":
    smooth_surface()
    winds()
