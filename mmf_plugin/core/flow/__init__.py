"""The structure of a flow.

steady_field    the input: one step of a vector, line or cross field
places          points of the faces, and short walks from them
points/         critical points, and their tracks
lines/          streamlines and separatrices
"""
