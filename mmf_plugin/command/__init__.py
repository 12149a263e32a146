"""The `mmf` command, and batches of files."""
