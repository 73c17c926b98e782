"""The factorizations and matrix forms from which `numerics.kkt` builds its routes."""
