"""The atoms that have no kernel, and are compiled to cone constraints on new variables."""

from .perspective import perspective
from .quantum import OpRelEntrConeQuad, quantum_cond_entr, quantum_rel_entr

__all__ = ["OpRelEntrConeQuad", "perspective", "quantum_cond_entr", "quantum_rel_entr"]
