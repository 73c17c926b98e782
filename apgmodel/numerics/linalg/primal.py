"""Moved to `ExplicitMatrix.congruent`."""

from .explicit import ExplicitMatrix

congruent = ExplicitMatrix.congruent
