"""One interface to the meshes of trimesh, PyMeshLab and pyvista.

Each library has one subclass of `Host`, in a module or folder that also holds all its patching, and an entry in
`_HOSTS`. Nothing outside this package asks which library a mesh belongs to, and no library is imported until
one of its meshes has to be made.
"""

import os
from typing import Any

from numpy.typing import NDArray

from mmf_plugin.hosts.base import Attributes, Host
from mmf_plugin.hosts.cells import OwnCells
from mmf_plugin.hosts.extras import NO_EXTRAS, Extras
from mmf_plugin.hosts.meshlab.host import MeshSetHost
from mmf_plugin.hosts.pyvista_host import PyVistaHost
from mmf_plugin.hosts.trimesh_host import TrimeshHost

__all__ = ["KINDS", "Extras", "Host", "OwnCells", "adapter", "create", "host_type", "is_mesh"]

_HOSTS: tuple[type[Host], ...] = (TrimeshHost, MeshSetHost, PyVistaHost)

KINDS = ", ".join(host.kind for host in _HOSTS[:-1]) + f" or {_HOSTS[-1].kind}"
"""The meshes that have a host, in words for a message."""


def host_type(mesh: object) -> type[Host]:
    """The class that adapts a mesh, or a `TypeError` that says what to pass instead."""
    for host in _HOSTS:
        if host.adapts(mesh):
            return host
    remedies = [remedy for host in _HOSTS if (remedy := host.remedy_for(mesh))]
    if isinstance(mesh, str | bytes | os.PathLike):
        remedies.append("read the file with mmf_plugin.load(path) first")
    raise TypeError("; ".join([f"expected {KINDS}, not {type(mesh).__name__}", *remedies]))


def adapter(mesh: object, layer: int | None = None) -> Host:
    """The `Host` for a mesh. Of a `MeshSet` it takes the layer with that id, or else the current one."""
    return host_type(mesh)(mesh, layer)


def is_mesh(thing: object) -> bool:
    """Whether `adapter` takes a thing, or knows it for a near miss such as a `trimesh.Scene`."""
    return any(host.adapts(thing) or host.remedy_for(thing) for host in _HOSTS)


def create(
    vertices: NDArray[Any],
    faces: NDArray[Any],
    attributes: Attributes,
    extras: Extras = NO_EXTRAS,
    *,
    into: Any = None,
    label: str = "",
) -> Any:
    """A new `Trimesh`, or `into` with the mesh added to it. After an error, `into` is as it was."""
    if into is None:
        return TrimeshHost.create(None, vertices, faces, attributes, extras, label)
    for host in _HOSTS:
        if host.is_container(into):
            return host.create(into, vertices, faces, attributes, extras, label)
    containers = " or ".join(host.container for host in _HOSTS if host.container)
    raise TypeError(f"into= takes {containers}, not a {type(into).__name__}")
