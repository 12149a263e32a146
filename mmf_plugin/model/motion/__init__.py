"""Surfaces that move, flows that change, and movies."""
