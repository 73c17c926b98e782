"""Nonlinear atoms of a whole array, or of its slices along an axis."""
