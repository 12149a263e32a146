"""PLY files with every property kept.

trimesh's writer rounds positions to single precision, and its reader takes a text file that is cut short for a
smaller mesh, so both directions are done here.
"""
