"""The filters' options as the user has typed them. Which there are, and their defaults, is declared by each filter."""

from collections.abc import Iterable, Mapping
from typing import Any

from mmf_plugin.filters.declared import Filter
from mmf_plugin.model.options import GeometryOptions, Option, is_unasked

_SWITCHES = {"yes": True, "no": False}
_SURFACE_OPTIONS = GeometryOptions.declared()

TABLE = Option("table", str, "a file with a row for each sample: x, y, z and its value")
"""Where a filter that takes samples gets them from."""


class Form:
    """Some options with their text. Empty text stands for None."""

    def __init__(self, options: Iterable[Option], values: Mapping[str, Any]) -> None:
        self.options = [option for option in options if option.kind is not object]
        self.defaults = values
        self.texts = {option.name: _written(values.get(option.name)) for option in self.options}

    @classmethod
    def of_surface(cls, options: GeometryOptions) -> "Form":
        """The options that all filters share, starting from those of the surface that is shown."""
        return cls(_SURFACE_OPTIONS, vars(options))

    @classmethod
    def of_filter(cls, filter: Filter) -> "Form":
        """A filter's other options, starting from its defaults."""
        shared = {option.name for option in _SURFACE_OPTIONS}
        own = [option for option in filter.options if option.name not in shared]
        return cls([TABLE, *own] if filter.takes == "samples" else own, filter.defaults)

    def put(self, name: str, value: Any) -> None:
        """Set an option, if this form has it."""
        if name in self.texts:
            self.texts[name] = _written(value)

    def keywords(self) -> dict[str, Any]:
        """The values of the options that are filled in."""
        typed = [(option, self.texts[option.name].strip()) for option in self.options]
        values = {o.name: _SWITCHES[text] if o.kind is bool else o.parsed(text) for o, text in typed if text}
        # An "auto" that was only left in its box was not asked for.
        untouched = {name: value for name, value in self.defaults.items() if is_unasked(value)}
        return values | {name: value for name, value in untouched.items() if values.get(name) == value}


def _written(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "" if value is None else str(value).removesuffix(".0")
