"""The chain rule, behind `.grad`, `linearize`, `backward()`, `derivative()` and `sensitivity()`.

`chain_rule` evaluates a graph at a point and records each node's Jacobians on a `tape`. The atoms
give their own, and `operators` has those of the affine nodes. `tape.backward` is the reverse pass.
"""
