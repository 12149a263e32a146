"""Compiling, threads, progress and memory: how the numerics run."""
