"""Pivots: Algorithm 5's subproblems of a small linear or quadratic program, solved exactly."""

from .stepper import pivot_steps, suits_pivots

__all__ = ["pivot_steps", "suits_pivots"]
