"""Clean and remesh a surface, then compute its LOCAL frames.

python filters/compute_local_frames.py
python filters/compute_local_frames.py bunny.obj
"""

import argparse

import pymeshlab

import mmf_plugin as mmf
from mmf_plugin.demo import sample_mesh

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
parser.add_argument("mesh", nargs="?", help="a mesh file (default: a generated surface)")
parser.add_argument("--out", default="frames.ply", help="the file to write")
parser.add_argument("--screenshot", help="write this PNG instead of opening a window")


def main(arguments):
    mmf.register()
    ms = pymeshlab.MeshSet()
    if arguments.mesh:
        mmf.load(arguments.mesh, into=ms)
    else:
        sample = sample_mesh()
        ms.add_mesh(pymeshlab.Mesh(sample.vertices, sample.faces))

    with mmf.keeping_attributes(ms):
        ms.meshing_remove_duplicate_vertices()
        ms.meshing_remove_null_faces()
        ms.meshing_repair_non_manifold_edges()
        ms.meshing_remove_unreferenced_vertices()
        edge_length = ms.get_geometric_measures()["avg_edge_length"]
        ms.meshing_isotropic_explicit_remeshing(targetlen=pymeshlab.PureValue(edge_length))

    summary = ms.compute_local_frames()
    for name, value in summary.items():
        print(f"{name}: {value:.6g}")

    mmf.save(ms, arguments.out)
    mmf.show(ms, screenshot=arguments.screenshot)


try:
    main(parser.parse_args())
except (OSError, RuntimeError, ValueError, pymeshlab.PyMeshLabException) as error:
    parser.exit(1, f"{error}\n")
