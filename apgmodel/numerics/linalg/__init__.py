"""Solves the Newton systems (diag + Σ AᵀWA) d = b by the cheapest of several routes."""
