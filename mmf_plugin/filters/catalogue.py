"""The list of filters, which is found and not written down: it is whatever the modules under this folder declare."""

import pkgutil
from functools import cache
from importlib import import_module
from pathlib import Path

from mmf_plugin.filters.declared import Filter, declared_so_far

_MACHINERY = ("call", "catalogue", "declaration", "declared", "moving", "registration")


def all_filters() -> list[Filter]:
    """Every filter: the headline ones, and then the others, each by title."""
    _import_declarations()
    return sorted(declared_so_far(), key=lambda declared: (not declared.headline, declared.title))


def find_filter(name: str) -> Filter:
    """The filter with this subcommand or function's name."""
    for declared in all_filters():
        if name in (declared.command, declared.name):
            return declared
    commands = ", ".join(declared.command for declared in all_filters())
    raise ValueError(f"filter={name!r} is not known; choose from {commands}")


@cache
def _import_declarations() -> None:
    for module in pkgutil.walk_packages([str(Path(__file__).parent)], f"{__package__}."):
        if module.name.removeprefix(f"{__package__}.") not in _MACHINERY:
            import_module(module.name)
