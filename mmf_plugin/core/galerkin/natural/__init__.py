"""Free-space potentials, for the natural decomposition of a patch of a plane or a sphere."""
