"""High-order div, curl and Helmholtz-Hodge decomposition on ordinary triangle meshes.

The names that `__init__.pyi` lists are the whole public interface. Each is imported on first use, so that
importing the package is quick, patches nothing and loads neither PyMeshLab nor Polyscope.
"""

import lazy_loader

_import_name, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    if name in __all__:
        # Hosts, files and chaining sit below the filters, and learn what the stored results are from their
        # declarations. Those are read here, before anything can meet a mesh.
        from mmf_plugin.filters.catalogue import all_filters

        all_filters()
    return _import_name(name)
