"""The private, repaired copy of a mesh."""
