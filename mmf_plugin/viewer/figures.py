"""Which figures a subject offers, and the tiles and scales of each."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mmf_plugin.arrays import Floats
from mmf_plugin.core.hodge import PARTS
from mmf_plugin.errors import FieldError, counted, listed
from mmf_plugin.fields import Field
from mmf_plugin.files.spellings import names_normals
from mmf_plugin.storing import prefix as identifier
from mmf_plugin.viewer import marks
from mmf_plugin.viewer.sheet import Sheet
from mmf_plugin.viewer.subject import Subject, quietly
from mmf_plugin.viewer.tiles import Figure, Scale, Tile

POTENTIALS = {"potential": "Potential u", "stream_function": "Stream function v", "potential_of_h": "Potential U of h"}
GROUPS = {
    "decomposition": (*PARTS, *POTENTIALS),
    "div_curl": ("div", "curl"),
    "conduction": ("velocity", "speed"),
    "wave": ("direction", "activation_time"),
    "frames": ("e1", "e2", "div_e1", "div_e2"),
}
"""The figures that show a filter's attributes together, by their suffixes, most telling first."""
SIGNED = ("_div", "_curl", "_div_e1", "_div_e2", *(f"_{suffix}" for suffix in POTENTIALS))
COVERED = 0.98
"""Scales cover this share of the area, so that outliers do not wash them out."""


@dataclass(frozen=True)
class Style:
    """What is drawn of a vector field."""

    streamlines: bool = False
    arrows: bool = True
    critical_points: bool = False


@dataclass(frozen=True)
class Offer:
    """A figure that can be drawn: one of `GROUPS`, a single "quantity", "order" or "surface"."""

    kind: str
    name: str = ""
    members: tuple[str, ...] = ()


def offers(subject: Subject) -> dict[str, Offer]:
    """The figures by name. The first is the default."""
    quantities, found = subject.quantities, {}
    for kind, suffixes in GROUPS.items():
        for name in reversed(quantities):
            prefix = name.removesuffix(f"_{suffixes[0]}")
            members = tuple(f"{prefix}_{suffix}" for suffix in suffixes)
            if prefix != name and all(member in quantities for member in members):
                found[prefix if prefix.endswith(kind.rstrip("s")) else f"{prefix}_{kind}"] = Offer(
                    kind, prefix, members
                )

    def rank(name: str) -> tuple[bool, ...]:
        derived = name.endswith(("_gradient", "_derivative"))
        return names_normals(name) or name.lower().startswith("centr"), not derived, not quantities[name].is_vector

    found |= {name: Offer("quantity", name, (name,)) for name in sorted(quantities, key=rank)}
    found = dict(sorted(found.items(), key=lambda item: item[1].members[0] not in subject.computed))
    return found | {kind: Offer(kind) for kind in ("surface", "order") if kind not in found}


def chosen(subject: Subject, quantity: str | Sequence[str] | None) -> list[Offer]:
    """The figures with these names. A result's prefix may be left out."""
    available = offers(subject)
    if quantity is None:
        return [next(iter(available.values()))]
    names = list(quantity) if isinstance(quantity, list | tuple) else [quantity]
    if not names or not all(isinstance(name, str) for name in names):
        raise ValueError(f"quantity must be a name or a list of names, not {quantity!r}")
    picked = []
    for name in map(str, names):
        suffix = name.replace("harmonic_potential", "potential_of_h")
        matches = [name] if name in available else [full for full in available if full.endswith(f"_{suffix}")]
        if subject.result is not None and f"{subject.result.name}_{suffix}" in matches:
            matches = [f"{subject.result.name}_{suffix}"]
        if len(matches) != 1:
            raise FieldError(
                f"quantity={name!r} names no single figure; choose from {listed(matches or available, 40)}"
            )
        picked.append(available[matches[0]])
    return picked


def frame_count(subject: Subject, figures: Sequence[Offer]) -> int:
    """The length of the longest series in these figures."""
    return max((subject.quantities[name].frames for offer in figures for name in offer.members), default=1)


class Painter:
    """Makes the tiles of one frame."""

    def __init__(self, subject: Subject, sheet: Sheet, frame: int = 0, style: Style | None = None) -> None:
        self.subject, self.sheet, self.frame, self.style = subject, sheet, frame, style or Style()
        self._samples: dict[str, Floats] = {}

    def figure(self, figures: Sequence[Offer]) -> Figure:
        """The given figures together: single tiles four to a row, and each group in rows of its own."""
        rows: list[list[Tile | None]] = []
        singles: list[Tile | None] = []
        for offer in figures:
            drawn = getattr(self, f"_{offer.kind}")(offer)
            if isinstance(drawn, Tile):
                singles.append(drawn)
            else:
                rows += drawn
        rows += [singles[start : start + 4] for start in range(0, len(singles), 4)]
        figure = Figure(self.sheet.points, self.sheet.triangles, self.sheet.normals, rows)
        if (frames := frame_count(self.subject, figures)) > 1:
            first = figure.tiles[0]
            first.note = ", ".join(filter(None, [first.note, f"frame {self.frame} of 0 to {frames - 1}"]))
        return figure

    def shares(self, prefix: str) -> dict[str, str]:
        """Each part's share of the energy, in words. Stored parts give it only to their fit's accuracy."""
        if exact := self.subject.exact_shares(prefix, self.frame):
            return {part: f"{share:.1%}" for part, share in exact.items()}
        parts = [self._values(f"{prefix}_{part}") for part in PARTS]
        *energies, total = (np.nansum(v**2, axis=1) @ self.sheet.areas for v in (*parts, np.sum(parts, axis=0)))
        return {part: f"about {energy / (total or 1):.0%}" for part, energy in zip(PARTS, energies, strict=True)}

    def _surface(self, offer: Offer) -> Tile:
        faces = counted(len(self.sheet.surface._domain.mesh.origin.faces), "face")
        return Tile("Surface", f"{faces}, {'flat' if self.sheet.flat else f'order {self.sheet.surface.degree}'}")

    def _order(self, offer: Offer) -> Tile:
        surface = self.sheet.surface
        note = f"lowered at {counted(surface._lowered, 'vertex')}" if surface._lowered else "nowhere lowered"
        scale = Scale("order", "order", 1, surface.degree, whole=True)
        return Tile("Order of the surface", note, self.sheet.spread(surface.order.astype(float), "vertices"), scale)

    def _quantity(self, offer: Offer) -> Tile:
        name, quantity = offer.name, self.subject.quantities[offer.name]
        values = self._values(name)
        if quantity.is_vector and name.endswith(("_e1", "_e2", "_e3")):
            return self._axes(name, [name])
        if quantity.is_vector:
            return self._flow(name, values, name, self._speeds(f"|{name}|", [values], self._floor(name)))
        if name.endswith(SIGNED):
            scale = self._symmetric(name, [values], self._floor(name))
        else:
            scale = self._plain(name, values)
        contoured = name.endswith((*POTENTIALS, "_time", "_times")) or name.lower() == "lat"
        return self._scalar(name, values, scale, contoured)

    def _decomposition(self, offer: Offer) -> list[list[Tile | None]]:
        parts, potentials = ([self._values(name) for name in names] for names in (offer.members[:3], offer.members[3:]))
        whole = np.sum(parts, axis=0)
        speeds = self._speeds("magnitude", [whole])
        heights = self._symmetric("potential", potentials, 0.02 * speeds.high * self.sheet.radius * bool(whole.any()))
        top: list[Tile | None] = [self._flow(offer.name, whole, offer.members[:3], speeds)]
        for (part, share), values, name in zip(self.shares(offer.name).items(), parts, offer.members, strict=False):
            top.append(tile := self._flow(part.capitalize(), values, name, speeds))
            tile.note = f"{share} of the energy"
        below = [self._scalar(*pair, heights, True) for pair in zip(POTENTIALS.values(), potentials, strict=True)]
        return [top, [None, *below]]

    def _div_curl(self, offer: Offer) -> list[list[Tile]]:
        tiles = [self._single(name) for name in (*self._input(offer.name), *offer.members)]
        tiles[-2].title, tiles[-1].title = "Divergence", "Curl"
        return [tiles]

    def _conduction(self, offer: Offer) -> list[list[Tile]]:
        return [[self._single(name) for name in (*self._input(offer.name), offer.members[0])]]

    def _wave(self, offer: Offer) -> list[list[Tile]]:
        return [[self._single(name) for name in reversed(offer.members)]]

    def _frames(self, offer: Offer) -> list[list[Tile]]:
        divergences = [self._values(name) for name in offer.members[2:]]
        scale = self._symmetric("divergence", divergences, 0.01 / self.sheet.radius)
        tiles = [self._scalar(f"div e{k + 1}", values, scale) for k, values in enumerate(divergences)]
        return [[self._axes("Moving frames", offer.members[:2]), *tiles]]

    def _single(self, name: str) -> Tile:
        return self._quantity(Offer("quantity", name))

    def _input(self, prefix: str) -> list[str]:
        """The attribute from which a filter took this prefix, if it is at hand."""
        return [name for name in self.subject.stored if identifier(None, name) == prefix][:1]

    def _values(self, name: str) -> Floats:
        if name not in self._samples:
            self._samples[name] = self.subject.quantities[name].sample(self.sheet, self.frame)
        return self._samples[name]

    def _top(self, values: Floats) -> float:
        """The size that covers most of the area, leaving out any in which the values are only rounding."""
        sizes = np.abs(values) if values.ndim == 1 else np.linalg.norm(values, axis=1)
        return self.sheet.quantile(np.where(sizes > 1e-12 * self.sheet.quantile(sizes, 1), sizes, np.nan), COVERED)

    def _floor(self, name: str) -> float:
        """The least top for the scale of one member of a group, which keeps it blank if it is only error."""
        for offer in offers(self.subject).values():
            if name in offer.members and offer.kind == "decomposition":
                speed = self._top(np.sum([self._values(part) for part in offer.members[:3]], axis=0))
                return speed * (0.3 if name in offer.members[:3] else 0.02 * self.sheet.radius)
            if name in offer.members and offer.kind == "div_curl":
                rates = [self._top(self._values(source)) / self.sheet.radius for source in self._input(offer.name)]
                return 0.1 * max(rates + [self._top(self._values(member)) for member in offer.members])
        return 0.0

    def _speeds(self, label: str, fields: list[Floats], floor: float = 0.0) -> Scale:
        return Scale(label, "size", 0, _rounded_up(max(floor, *map(self._top, fields))))

    def _symmetric(self, label: str, fields: list[Floats], floor: float) -> Scale:
        top = _rounded_up(max(floor, *map(self._top, fields)))
        return Scale(label, "signed", -top, top)

    def _plain(self, label: str, values: Floats) -> Scale:
        known = values[np.isfinite(values)]
        if len(known) and (known == np.rint(known)).all() and np.ptp(known) < 32:
            return Scale(label, "plain", known.min(), known.max(), whole=True)
        low, high = (self.sheet.quantile(values, share) for share in ((1 - COVERED) / 2, (1 + COVERED) / 2))
        if high - low <= 1e-9 * abs(high):
            low, high = self.sheet.quantile(values, 0), self.sheet.quantile(values, 1)
        if high - low <= 1e-9 * abs(high):
            return Scale(label, "plain", high, high)
        step = 10 ** np.floor(np.log10((high - low) / 5))
        return Scale(label, "plain", step * np.floor(low / step + 1e-6), step * np.ceil(high / step - 1e-6))

    def _scalar(self, title: str, values: Floats, scale: Scale, contoured: bool = False) -> Tile:
        tile = Tile(title, "", values, scale)
        if contoured and scale.high > scale.low:  # zero is never a level, so rounding draws no line
            levels = scale.low + (np.arange(-4, 24) + 0.5) / 20 * (scale.high - scale.low)
            tile.strokes["isolines"] = marks.isolines(self.sheet, values, levels)
        return tile

    def _flow(self, title: str, vectors: Floats, names: str | Sequence[str], scale: Scale) -> Tile:
        """The tangent part of a vector quantity, or of the sum of several."""
        sheet, style = self.sheet, self.style
        vectors = vectors - (vectors * sheet.normals).sum(axis=1, keepdims=True) * sheet.normals
        tile = Tile(title, "", np.linalg.norm(vectors, axis=1), scale)
        vectors = vectors / scale.high
        if sheet.quantile(tile.values / scale.high, 0.999) <= marks.FAINT:
            return tile
        if style.arrows:
            tile.strokes["arrows"] = marks.arrows(sheet, vectors, sheet.scattered(sheet.spacing), 1.5 * sheet.spacing)
        if style.streamlines or style.critical_points:
            field = self._sum([names] if isinstance(names, str) else names)
            with quietly():
                if style.streamlines:
                    tile.strokes["streamlines"] = marks.streamlines(sheet, field, vectors)
                if style.critical_points:
                    tile.markers = marks.critical_points(sheet, field, vectors)
        return tile

    def _sum(self, names: Sequence[str]) -> Field:
        first, *others = (self.subject.quantities[name].field(self.frame) for name in names)
        return first._like(lambda points: sum((field._formula(points) for field in others), first._formula(points)))

    def _axes(self, title: str, names: Sequence[str]) -> Tile:
        """Unit vectors that jump from face to face."""
        distance = 1.7 * self.sheet.spacing
        anchors, tile = self.sheet.scattered(distance, centred=True), Tile(title)
        for name, colour in zip(names, [(0.80, 0.16, 0.14), (0.10, 0.33, 0.75)], strict=False):
            tile.strokes[name[-2:]] = marks.arrows(self.sheet, self._values(name), anchors, 0.7 * distance, colour)
        return tile


def _rounded_up(top: float) -> float:
    """The next number with two significant digits, or 1 for a quantity that is zero throughout."""
    if top <= 0:
        return 1.0
    step = 10 ** np.floor(np.log10(top) - 1)
    return float(step * np.ceil(top / step - 1e-6))
