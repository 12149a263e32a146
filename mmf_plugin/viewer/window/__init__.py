"""The interactive viewer.

The `panel` shows the controls of a `session`, whose slow steps run as `background` work, and whose filters take
their options from `forms`. The `grid` puts the figure into Polyscope's `display`, and `picking` answers clicks on it.
"""
