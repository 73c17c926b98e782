"""Quasiconvex programs as families of convex ones.

`level_sets` writes `expression <= level` as convex rows, by each atom's own `level_set` and by
`operators`. The rows hold for every value of the level, so a Parameter can stand for it. `model`
does that for a whole problem.
"""
