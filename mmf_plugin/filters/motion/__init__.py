"""Filters of motion: strain, the paths of particles, and the velocity in a movie."""
