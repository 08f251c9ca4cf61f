"""Vectors and rotations, for every layer."""
