"""Thin adapters that give trimesh and PyMeshLab meshes one interface."""

import os
import sys

from mmf_plugin.hosts.base import Host
from mmf_plugin.hosts.meshset_host import MeshSetHost
from mmf_plugin.hosts.trimesh_host import TrimeshHost

__all__ = ["Host", "adapter"]


def adapter(mesh: object) -> Host:
    """The `Host` for a `trimesh.Trimesh`, or for the current mesh of a `pymeshlab.MeshSet`."""
    if is_a(mesh, "trimesh", "Trimesh"):
        return TrimeshHost(mesh)
    if is_a(mesh, "pymeshlab", "MeshSet"):
        return MeshSetHost(mesh)
    message = f"expected a trimesh.Trimesh or a pymeshlab.MeshSet, not {type(mesh).__name__}"
    if is_a(mesh, "trimesh", "Scene"):
        message += "; pass one of scene.geometry's meshes, or scene.to_mesh()"
    elif is_a(mesh, "pymeshlab", "Mesh"):
        message += "; pass the MeshSet itself, after ms.set_current_mesh(mesh.id())"
    elif isinstance(mesh, str | bytes | os.PathLike):
        message += "; read the file with mmf_plugin.load(path) first"
    raise TypeError(message)


def is_a(mesh: object, library: str, name: str) -> bool:
    """`isinstance` without an import: nothing is an instance of a class that was never loaded."""
    return isinstance(mesh, getattr(sys.modules.get(library), name, ()))
