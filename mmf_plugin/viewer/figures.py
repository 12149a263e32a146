"""The tiles of each figure."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from mmf_plugin.arrays import Floats
from mmf_plugin.core.galerkin.hodge import PARTS
from mmf_plugin.errors import counted, quietly
from mmf_plugin.model.fields import Field
from mmf_plugin.model.surface import curved_mesh_of
from mmf_plugin.viewer import marks, scales
from mmf_plugin.viewer.offers import POTENTIALS, Offer, frame_count, offers
from mmf_plugin.viewer.sheet import Sheet
from mmf_plugin.viewer.subject import Subject
from mmf_plugin.viewer.tiles import Figure, Scale, Tile

Rows: TypeAlias = list[list[Tile | None]]

TRACED_FACES = 250_000
_WEAK, _TRACE = 0.2, 0.005
"""A potential gets its own scale below this share of the largest, unless it is only this trace of the field's."""
_POTENTIALS = tuple(f"_{suffix}" for suffix in POTENTIALS)
_SIGNED = ("_div", "_curl", "_div_e1", "_div_e2", *_POTENTIALS)
_AXIS_COLOURS = ((0.80, 0.16, 0.14), (0.10, 0.33, 0.75))


@dataclass(frozen=True)
class Style:
    """What is drawn of a vector field, and whether a series keeps one scale through all its frames."""

    streamlines: bool = True
    arrows: bool = False
    critical_points: bool = True
    fixed_scale: bool = False

    @classmethod
    def default(cls, subject: Subject) -> "Style":
        """Arrows alone on a large mesh, where tracing would take about as long as the decomposition."""
        large = len(curved_mesh_of(subject.surface).domain.mesh.faces) > TRACED_FACES
        return cls(streamlines=not large, arrows=large, critical_points=not large)


class Painter:
    """Makes the figures of one frame."""

    def __init__(self, subject: Subject, sheet: Sheet, frame: int = 0, style: Style | None = None) -> None:
        self.subject, self.sheet, self.frame, self.style = subject, sheet, frame, style or Style.default(subject)
        self._samples: dict[str, Floats] = {}
        self._places = sheet.survey(20_000)

    def figure(self, chosen: Sequence[Offer]) -> Figure:
        """The given figures together: each group in rows of its own, then single tiles four to a row."""
        sheet = self.sheet
        groups = {
            "decomposition": self._decomposition,
            "div_curl": self._div_curl,
            "conduction": self._conduction,
            "wave": self._wave,
            "frames": self._frames,
        }
        rows = [row for offer in chosen if offer.kind in groups for row in groups[offer.kind](offer)]
        singles = [self._single(offer) for offer in chosen if offer.kind not in groups]
        rows += [[*singles[start : start + 4]] for start in range(0, len(singles), 4)]
        figure = Figure(sheet.points, sheet.triangles, sheet.normals, sheet.areas, marks.outline(sheet), rows)
        if (frames := frame_count(self.subject, chosen)) > 1:
            first = figure.tiles[0]
            first.note = ", ".join(filter(None, [first.note, f"frame {self.frame} (0 to {frames - 1})"]))
        return figure

    def shares(self, prefix: str) -> dict[str, str]:
        """Each part's share of the energy, in words. Stored parts give it only to their fit's accuracy."""
        if exact := self.subject.exact_shares(prefix, self.frame):
            return {part: f"{share:.1%}" for part, share in exact.items()}
        parts = [self._values(f"{prefix}_{part}") for part in PARTS]
        *energies, total = (np.nansum(v**2, axis=1) @ self.sheet.areas for v in (*parts, np.sum(parts, axis=0)))
        return {part: f"about {energy / (total or 1):.0%}" for part, energy in zip(PARTS, energies, strict=True)}

    def _decomposition(self, offer: Offer) -> Rows:
        parts, potentials = offer.members[:3], offer.members[3:]
        speeds = scales.magnitudes("magnitude", self._top(*parts))
        heights = scales.symmetric("potential", max(self._floor(potentials[0]), *map(self._top, potentials)))
        above = [self._flow(offer.name, parts, speeds)]
        for name, (part, share) in zip(parts, self.shares(offer.name).items(), strict=True):
            above.append(self._flow(part.capitalize(), [name], speeds))
            above[-1].note = f"{share} of the energy"
        below = []
        for title, name in zip(POTENTIALS.values(), potentials, strict=True):
            # Real winds have a velocity potential that the stream function's scale would wash out.
            own = self._top(name)
            weak = _TRACE * self.sheet.radius * speeds.high < own < _WEAK * heights.high
            below.append(self._contours(title, name, scales.symmetric(title, own) if weak else heights))
            if weak:
                below[-1].note = "weak: on its own scale"
        return [[*above], [None, *below]]

    def _div_curl(self, offer: Offer) -> Rows:
        div, curl = map(self._quantity, offer.members)
        inputs = map(self._quantity, self.subject.input_of(offer.name, True))
        return [[*inputs, _titled(div, "Divergence", "divergence"), _titled(curl, "Curl", "curl")]]

    def _conduction(self, offer: Offer) -> Rows:
        times = [_titled(self._times(n), "Activation time", "time") for n in self.subject.input_of(offer.name, False)]
        return [[*times, _titled(self._quantity(offer.members[0]), "Conduction velocity", "speed")]]

    def _wave(self, offer: Offer) -> Rows:
        direction, times = self._quantity(offer.members[0]), self._times(offer.members[1])
        return [[_titled(times, "Activation time", "time"), _titled(direction, "Direction of travel", "magnitude")]]

    def _frames(self, offer: Offer) -> Rows:
        scale = scales.symmetric("divergence", max(0.01 / self.sheet.radius, *map(self._top, offer.members[2:])))
        tiles = [Tile(f"div e{k}", "", self._values(name), scale) for k, name in enumerate(offer.members[2:], 1)]
        return [[self._axes("Moving frames", offer.members[:2]), *tiles]]

    def _single(self, offer: Offer) -> Tile:
        surface = self.sheet.surface
        if offer.kind == "surface":
            faces = counted(len(curved_mesh_of(surface).domain.mesh.origin.faces), "face")
            return Tile("Surface", f"{faces}, {'flat' if self.sheet.flat else f'order {surface.degree}'}")
        if offer.kind == "order":
            note = (
                f"lowered at {counted(curved_mesh_of(surface).lowered_count, 'vertex')}"
                if curved_mesh_of(surface).lowered_count
                else "nowhere lowered"
            )
            orders = surface.order[self.sheet.rows("vertices")].astype(float)
            return Tile("Order of the surface", note, orders, Scale("order", "order", 1, surface.degree, whole=True))
        return self._quantity(offer.name)

    def _quantity(self, name: str) -> Tile:
        if self.subject.quantities[name].is_vector:
            if name.endswith(("_e1", "_e2", "_e3")):
                return self._axes(name, [name])
            scale = scales.magnitudes(f"magnitude of {name}", max(self._floor(name), self._top(name)))
            if self.subject.quantities[name].lacks_sign(self.frame):
                return self._lines(name, scale)
            tile = self._flow(name, [name], scale)
            if name.endswith("_direction") and abs(self._top(name) - 1) < 0.05:  # its length says nothing
                tile.values = tile.scale = None
            return tile
        if name.endswith(_SIGNED):
            scale = scales.symmetric(name, max(self._floor(name), self._top(name)))
            if name.endswith(_POTENTIALS):
                return self._contours(name, name, scale)
            return Tile(name, "", self._values(name), scale)
        if re.search(r"(activation(_times?)?|^lat)$", name, re.IGNORECASE):
            return self._times(name)
        return Tile(name, "", self._values(name), scales.plain(name, self._survey(name)))

    def _times(self, name: str) -> Tile:
        return self._contours(name, name, scales.plain(name, self._survey(name)))

    def _contours(self, title: str, name: str, scale: Scale) -> Tile:
        tile = Tile(title, "", self._values(name), scale)
        if scale.high > scale.low:  # the middle of the scale is never a level, so rounding about zero draws no line
            levels = scale.low + (np.arange(-4, 24) + 0.5) / 20 * (scale.high - scale.low)
            tile.strokes["isolines"] = marks.isolines(self.sheet, self._values(name), levels)
            if scale.palette == "signed" and np.nanmax(np.abs(self._values(name)), initial=0) < 0.005 * scale.high:
                tile.note = "zero on this scale"
        return tile

    def _flow(self, title: str, names: Sequence[str], scale: Scale) -> Tile:
        """The tangent part of the sum of some vector quantities."""
        sheet, style = self.sheet, self.style
        vectors = self._tangent(names)
        speeds = np.linalg.norm(vectors, axis=1)
        tile, vectors = Tile(title, "", speeds, scale), vectors / scale.high
        if sheet.areas[speeds > marks.FAINT * scale.high].sum() < 1e-3 * sheet.areas.sum():
            return tile
        if style.arrows:
            tile.strokes["arrows"] = marks.arrows(sheet, vectors, sheet.scattered(sheet.spacing), 1.5 * sheet.spacing)
        field = _sum([self.subject.quantities[name].field(self.frame) for name in names])
        with quietly():
            if style.streamlines:
                tile.strokes["streamlines"] = marks.streamlines(sheet, field, vectors)
            if style.critical_points:
                tile.markers = marks.critical_points(sheet, field, vectors, scale.high)
        return tile

    def _lines(self, name: str, scale: Scale) -> Tile:
        """A line field as dashes. Streamlines and critical points would show only where its sign happens to flip."""
        vectors, spacing = self._tangent([name]), self.sheet.spacing
        dashes = marks.dashes(self.sheet, vectors / scale.high, self.sheet.scattered(0.8 * spacing), 0.9 * spacing)
        return Tile(
            name, "a line field: no consistent sign", np.linalg.norm(vectors, axis=1), scale, {"dashes": dashes}
        )

    def _tangent(self, names: Sequence[str]) -> Floats:
        vectors, normals = np.sum([self._values(name) for name in names], axis=0), self.sheet.normals
        return vectors - (vectors * normals).sum(axis=1, keepdims=True) * normals

    def _axes(self, title: str, names: Sequence[str]) -> Tile:
        """Unit vectors that jump from face to face."""
        distance = 1.7 * self.sheet.spacing
        anchors, tile = self.sheet.scattered(distance, centred=True), Tile(title)
        for name, colour in zip(names, _AXIS_COLOURS, strict=False):
            tile.strokes[name[-2:]] = marks.arrows(self.sheet, self._values(name), anchors, 0.7 * distance, colour)
        return tile

    def _values(self, name: str) -> Floats:
        if name not in self._samples:
            self._samples[name] = self.subject.quantities[name].sample(self.sheet, self.frame)
        return self._samples[name]

    def _survey(self, *names: str, series: bool = False) -> Floats:
        """The sum of some quantities over the surface: in this frame, or in all if the scale is fixed."""
        quantities = [self.subject.quantities[name] for name in names]
        if (series or self.style.fixed_scale) and all(quantity.frames > 1 for quantity in quantities):
            return np.sum([quantity.survey(self.sheet, self.sheet.survey(2_000)) for quantity in quantities], axis=0)
        return np.sum([self._values(name)[None, self._places] for name in names], axis=0)

    def _top(self, *names: str) -> float:
        """The top of a scale for a sum of quantities. A frame in which a series has died away stays blank."""
        own = scales.top(self._survey(*names))
        return max(own, 1e-3 * scales.top(self._survey(*names, series=True)))

    def _floor(self, name: str) -> float:
        """The least top for the scale of a filter's attribute, which keeps it blank if it is only error."""
        subject, radius = self.subject, self.sheet.radius
        floors = [1e5 * subject.quantities[name].rounding(self.sheet, self.frame)]
        if name.endswith("_gradient"):
            floors += [1e-8 * self._top(f) / radius for f in subject.input_of(name.removesuffix("_gradient"), False)]
        for offer in offers(subject).values():
            parts = offer.members[:3]
            if offer.kind == "decomposition" and (name in parts or name.startswith(f"{offer.name}_harmonic_")):
                floors.append((0.5 if subject.quantities[name].is_vector else 0) * self._top(*parts))
            elif offer.kind == "decomposition" and name in offer.members:
                floors += [0.02 * radius * self._top(*parts), *(0.1 * self._top(u) for u in offer.members[3:])]
            elif offer.kind == "div_curl" and name in offer.members:
                floors += [0.1 * self._top(source) / radius for source in subject.input_of(offer.name, True)]
                floors += [0.1 * self._top(member) for member in offer.members]
        return max(floors)


def _titled(tile: Tile, title: str, label: str) -> Tile:
    """The tile with words in place of its attribute's name."""
    return replace(tile, title=title, scale=tile.scale and replace(tile.scale, label=label))


def _sum(fields: Sequence[Field]) -> Field:
    return sum(fields[1:], fields[0])
