"""What the viewer's tests share."""

import numpy as np

from mmf_plugin.viewer.figures import offers
from mmf_plugin.viewer.figures.painter import Painter
from mmf_plugin.viewer.figures.style import Style
from mmf_plugin.viewer.figures.subject import Subject
from mmf_plugin.viewer.window.session import Choices, Session
from tests import shapes

EVERYTHING = Style(arrows=True)


def drawn(what, quantity=None, step=0, style=EVERYTHING, flat=False, **keywords):
    """The figure that `show` would render, with arrows too unless it is given some of `show`'s keywords."""
    subject = Subject(what)
    style = Style.from_keywords(**keywords) if keywords else style.for_mesh(subject.surface)
    return Painter(subject, flat).figure(offers.choose(subject, quantity), step, style)


def session_of(what, quantity=None):
    subject = Subject(what)
    return Session(subject, Choices(tuple(offers.choose(subject, quantity))))


def is_blank(tile):
    middle = tile.scale.colours(np.zeros(1))
    unmarked = not tile.markers and not any(len(strokes.edges) for strokes in tile.strokes.values())
    return unmarked and np.abs(tile.colours(0) - middle).max() < 0.03


def titles(figure):
    return [[tile and tile.title for tile in row] for row in figure.rows]


def with_series(mesh):
    """The mesh with a flow `w_k` and a travelling wave `u_k`."""
    x = mesh.vertices[:, 0]
    for step in range(10):
        mesh.vertex_attributes[f"w_{step}"] = 0.1 * (shapes.mixed_on_sphere(mesh.vertices) + 0.02 * step)
        mesh.vertex_attributes[f"u_{step}"] = np.sin(2 * x - 0.7 * step)
    return mesh


SERIES = {"vector": "w", "scalar": "u"}


def spinning():
    mesh = shapes.sphere(2)
    mesh.vertex_attributes["wind"] = shapes.rotation(mesh.vertices)
    mesh.vertex_attributes["height"] = shapes.U(mesh.vertices)
    return mesh
