"""The gradients and the domains of expressions, behind `.grad` and `.domain`."""
