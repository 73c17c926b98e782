"""Solves many instances of one small model at once, as arrays whose last axis counts them."""
