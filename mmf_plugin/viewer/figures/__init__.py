"""From whatever is shown to the plain arrays of a figure. Nothing here needs OpenGL.

A `subject` is a surface with `variables`, which it sorts into the filters' results by their declarations. `offers`
names the figures that can be drawn of it. The `painter` makes one on the points of `sampling`, with `scales` for its
colours and `marks` and `overlays` for its lines and dots. `tiles` holds the outcome, and `camera` finds a view of it.
"""
