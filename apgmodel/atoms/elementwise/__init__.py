"""Nonlinear atoms that act on each entry by itself."""
