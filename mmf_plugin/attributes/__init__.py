"""What an array on a mesh is, by the record of our own results, or else from its name and its values."""
