"""Streamlines.

stepping, tracing       one line from a given start
marks, even_spacing     lines that cover the surface
skeleton                the lines of the saddles
"""
