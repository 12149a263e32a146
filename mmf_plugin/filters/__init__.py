"""One module for each filter, with its declaration and its result.

Every module here is imported to list the filters, even for `mmf --help`. So a module imports the numerics inside
its function and not at its top, and anything longer than a few lines belongs in `core/` or `model/`.

Each filter takes a mesh of any host, or a `Surface`, with any of `Surface`'s keywords. Those that take a field share:

    field      an attribute's name, an array with a row per vertex or per face, a function of (n, 3) points,
               or a field of an earlier result. A leading axis, a list of names or a pattern such as
               "wss_*" is time. NaN is missing data.
    on         "vertices" or "faces", where a name or a row count fits both
    name       the prefix of the stored attributes
    store      whether to store attributes on the mesh
    smoothing  "auto", a radius in mesh units, or 0: how to remove noise from the field
    times      the time of each step of a series: by default its own, or else 0, 1, 2, ...
    normalize  whether to analyse the direction only
"""
