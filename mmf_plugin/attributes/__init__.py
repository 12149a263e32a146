"""What an array on a mesh is, from its name and its values, since no host records that."""
