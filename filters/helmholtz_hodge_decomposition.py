"""Clean and remesh a surface, then split a field on it into its three parts.

python filters/helmholtz_hodge_decomposition.py
python filters/helmholtz_hodge_decomposition.py aorta.vtp --field wss
"""

import argparse
import warnings

import numpy as np
import pymeshlab

import mmf_plugin as mmf
from mmf_plugin.demo import sample_mesh

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
parser.add_argument("mesh", nargs="?", help="a mesh file (default: a generated surface)")
parser.add_argument("--field", default="flow", help="the vector attribute to analyse")
parser.add_argument("--out", default="decomposition.ply", help="the file to write")
parser.add_argument("--screenshot", help="write this PNG instead of opening a window")


def main(arguments):
    mmf.register()
    ms = pymeshlab.MeshSet()
    if arguments.mesh:
        mmf.load(arguments.mesh, into=ms)
    else:
        sample = sample_mesh()
        ms.add_mesh(pymeshlab.Mesh(sample.vertices, sample.faces))
        mmf.transfer_attributes(sample, ms)

    with mmf.keeping_attributes(ms):
        ms.meshing_remove_duplicate_vertices()
        ms.meshing_remove_null_faces()
        ms.meshing_repair_non_manifold_edges()
        ms.meshing_remove_unreferenced_vertices()
        # A quick trial finds a wrong field now, and not after the remeshing. The real run gives the warnings.
        with warnings.catch_warnings(action="ignore"):
            mmf.covariant_div_curl(ms, arguments.field, order=1, fairing=0, smoothing=0, store=False)
        edge_length = ms.get_geometric_measures()["avg_edge_length"]
        ms.meshing_isotropic_explicit_remeshing(targetlen=pymeshlab.PureValue(edge_length))

    summary = ms.compute_helmholtz_hodge_decomposition(field=arguments.field)
    for name, value in summary.items():
        print(f"{name}:", *(f"{number:.6g}" for number in np.ravel(value)))

    mmf.save(ms, arguments.out)
    mmf.show(ms, screenshot=arguments.screenshot)


try:
    main(parser.parse_args())
except (OSError, RuntimeError, ValueError, pymeshlab.PyMeshLabException) as error:
    parser.exit(1, f"{error}\n")
