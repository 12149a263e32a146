"""One module for each filter, with its declaration and its result."""
