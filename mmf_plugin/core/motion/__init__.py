"""Rates in time, the paths of particles, and the motion that a movie shows."""
